//! A JSON value from the words of a command line.

use std::collections::BTreeMap;

use serde_json::value::{RawValue, to_raw_value};

use crate::parse;

/// One word of JSON, `@FILE` or `-`, or else an object of `key=text` and `key:=JSON`. The type of a
/// value never depends on how it looks, so `version=1.10` and `zip=007` keep their digits.
pub fn read(words: &[String]) -> Result<Option<Box<RawValue>>, String> {
    match words {
        [] => return Ok(None),
        [word] if pair(word).is_none() => return parse::json(word).map(Some),
        _ => {}
    }
    let mut fields = BTreeMap::new();
    for word in words {
        let (key, value) = pair(word).ok_or_else(|| {
            format!("{word:?} is not key=text or key:=JSON; give such pairs, or one word of JSON")
        })?;
        let value = match value {
            Written::Text(text) => to_raw_value(text).map_err(|error| error.to_string()),
            Written::Json(json) => parse::json(json),
        };
        let value = value.map_err(|error| format!("{key}: {error}"))?;
        if fields.insert(key, value).is_some() {
            return Err(format!(r#"{key} is given twice; a list is written '{key}:=["a", "b"]'"#));
        }
    }
    to_raw_value(&fields).map(Some).map_err(|error| error.to_string())
}

enum Written<'a> {
    Text(&'a str),
    Json(&'a str),
}

/// No JSON text and no `@FILE` starts like this.
fn pair(word: &str) -> Option<(&str, Written<'_>)> {
    let (before, value) = word.split_once('=')?;
    let (key, value) = match before.strip_suffix(':') {
        Some(key) => (key, Written::Json(value)),
        None => (before, Written::Text(value)),
    };
    let is_key = !key.is_empty() && key.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c));
    is_key.then_some((key, value))
}

#[cfg(test)]
mod tests {
    fn read(line: &str) -> Result<String, String> {
        let words = Vec::from_iter(line.split(' ').map(str::to_owned));
        super::read(&words).map(|json| json.unwrap().get().to_owned())
    }

    #[test]
    fn a_value_is_text_unless_it_is_marked_as_json() {
        assert_eq!(
            read(r#"a=1.10 b=007 c=true d= e=x=@y f:=1.10 g:=[true,"="] h.i=-"#).unwrap(),
            r#"{"a":"1.10","b":"007","c":"true","d":"","e":"x=@y","f":1.10,"g":[true,"="],"h.i":"-"}"#
        );
    }

    #[test]
    fn json_with_an_equals_sign_is_still_json() {
        for json in [r#""a=b""#, r#"{"a":"b=c"}"#, r#"["a:=1"]"#] {
            assert_eq!(read(json).unwrap(), json);
        }
        assert!(read("@a=b").unwrap_err().contains("cannot read a=b"));
    }

    #[test]
    fn a_mistake_is_named() {
        for (line, complaint) in [
            ("a=1 a=2", "a is given twice"),
            ("a=1 {}", r#""{}" is not key=text"#),
            ("a=1 =2", r#""=2" is not key=text"#),
            ("zip:=007", "zip: not JSON"),
        ] {
            assert!(read(line).unwrap_err().contains(complaint), "{line}");
        }
    }
}
