//! MessagePack as JSON text.
//!
//! serde would turn bytes into arrays and numeric keys into strings without saying so.

use base64::{Engine, prelude::BASE64_STANDARD};
use jiff::{SignedDuration, civil};
use rmp::{Marker, decode};
use serde::Serialize;

/// Below the 128 levels that common JSON parsers take, with room for the answer around it.
pub(crate) const MAX_DEPTH: usize = 100;

const TIMESTAMP: i8 = -1;
/// How msgpackr and notepack write JavaScript's `undefined`: a type and its data.
const UNDEFINED: (i8, &[u8]) = (0, &[0]);

/// `None` unless JSON holds the value as it is.
pub(super) fn exact(input: &[u8]) -> Option<String> {
    Transcoder { input, json: Vec::with_capacity(input.len()), is_exact: true }.whole()
}

/// `None` only if `input` is not one whole value, or is nested too deep.
pub(super) fn nearest(input: &[u8]) -> Option<String> {
    Transcoder { input, json: Vec::with_capacity(input.len()), is_exact: false }.whole()
}

struct Transcoder<'a> {
    input: &'a [u8],
    json: Vec<u8>,
    is_exact: bool,
}

impl<'a> Transcoder<'a> {
    fn whole(mut self) -> Option<String> {
        self.value(0)?;
        String::from_utf8(self.json).ok().filter(|_| self.input.is_empty())
    }

    fn value(&mut self, depth: usize) -> Option<()> {
        use Marker::*;
        let input = &mut self.input;
        match Marker::from_u8(*input.first()?) {
            Null => decode::read_nil(input).ok().and_then(|null| self.write(null)),
            True | False => decode::read_bool(input).ok().and_then(|flag| self.write(flag)),
            FixPos(_) | FixNeg(_) | U8 | U16 | U32 | U64 | I8 | I16 | I32 | I64 => {
                decode::read_int::<i128, _>(input).ok().and_then(|number| self.write(number))
            }
            F32 => match decode::read_f32(input).ok()? {
                // Its own shortest digits are what its sender wrote: 0.1, not 0.10000000149. But
                // those of a whole number may be another number's: 2147483600 for 2147483648.
                number if number.is_finite() && number.fract() != 0.0 => self.write(number),
                number => self.float(number.into()),
            },
            F64 => decode::read_f64(input).ok().and_then(|number| self.float(number)),
            FixStr(_) | Str8 | Str16 | Str32 => self.string(),
            FixArray(_) | Array16 | Array32 if depth < MAX_DEPTH => {
                let length = decode::read_array_len(input).ok()?;
                self.list(*b"[]", length, |this| this.value(depth + 1))
            }
            FixMap(_) | Map16 | Map32 if depth < MAX_DEPTH => {
                let length = decode::read_map_len(input).ok()?;
                self.list(*b"{}", length, |this| {
                    this.key(depth + 1)?;
                    this.json.push(b':');
                    this.value(depth + 1)
                })
            }
            _ if self.is_exact => None,
            Bin8 | Bin16 | Bin32 => {
                let length = decode::read_bin_len(input).ok()?;
                self.take(length).and_then(|bytes| self.write(BASE64_STANDARD.encode(bytes)))
            }
            FixExt1 | FixExt2 | FixExt4 | FixExt8 | FixExt16 | Ext8 | Ext16 | Ext32 => {
                self.extension()
            }
            _ => None,
        }
    }

    /// serde_json writes null for NaN and the infinities.
    fn float(&mut self, number: f64) -> Option<()> {
        (number.is_finite() || !self.is_exact).then(|| self.write(number))?
    }

    fn string(&mut self) -> Option<()> {
        let length = decode::read_str_len(&mut self.input).ok()?;
        let bytes = self.take(length)?;
        match self.is_exact {
            true => self.write(str::from_utf8(bytes).ok()?),
            false => self.write(String::from_utf8_lossy(bytes)),
        }
    }

    fn key(&mut self, depth: usize) -> Option<()> {
        if self.is_exact {
            return self.string();
        }
        let (before, start) = (self.input, self.json.len());
        self.value(depth)?;
        if self.json[start] == b'"' {
            return Some(());
        }
        let text = String::from_utf8(self.json.split_off(start)).ok()?;
        // Each key within a key would double the backslashes of the quotes in it.
        match text.contains('\\') {
            true => self.write(BASE64_STANDARD.encode(&before[..before.len() - self.input.len()])),
            false => self.write(text),
        }
    }

    fn extension(&mut self) -> Option<()> {
        #[derive(Serialize)]
        struct Unknown {
            ext: i8,
            base64: String,
        }
        let decode::ExtMeta { typeid: ext, size } = decode::read_ext_meta(&mut self.input).ok()?;
        let data = self.take(size)?;
        match (ext == TIMESTAMP).then(|| time(data)).flatten() {
            Some(time) => self.write(time),
            None if (ext, data) == UNDEFINED => self.write(()),
            None => self.write(Unknown { ext, base64: BASE64_STANDARD.encode(data) }),
        }
    }

    fn list(
        &mut self,
        [open, close]: [u8; 2],
        length: u32,
        item: impl Fn(&mut Self) -> Option<()>,
    ) -> Option<()> {
        self.json.push(open);
        for index in 0..length {
            if index > 0 {
                self.json.push(b',');
            }
            item(self)?;
        }
        self.json.push(close);
        Some(())
    }

    fn take(&mut self, length: u32) -> Option<&'a [u8]> {
        self.input.split_off(..length as usize)
    }

    fn write(&mut self, value: impl Serialize) -> Option<()> {
        serde_json::to_writer(&mut self.json, &value).ok()
    }
}

/// The data of a timestamp extension in RFC 3339, which has the years 0 to 9999.
fn time(data: &[u8]) -> Option<String> {
    let (seconds, nanoseconds) = match data.len() {
        4 => (u32::from_be_bytes(*data.first_chunk()?).into(), 0),
        8 => {
            let both = u64::from_be_bytes(*data.first_chunk()?);
            ((both & ((1 << 34) - 1)) as i64, (both >> 34) as u32)
        }
        12 => (i64::from_be_bytes(*data.last_chunk()?), u32::from_be_bytes(*data.first_chunk()?)),
        _ => return None,
    };
    let since =
        (nanoseconds < 1_000_000_000).then(|| SignedDuration::new(seconds, nanoseconds as i32));
    let time = civil::datetime(1970, 1, 1, 0, 0, 0, 0).checked_add(since?).ok()?;
    let digits = if nanoseconds % 1_000_000 == 0 { 3 } else { 9 };
    (time.year() >= 0).then(|| format!("{time:.digits$}Z"))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn json_survives_the_round_trip() {
        let value = json!({"a": [1, -2, u64::MAX, i64::MIN, 0.1, null, true], "\"\n": {"é": ""}});
        let bytes = rmp_serde::to_vec(&value).unwrap();
        assert_eq!(serde_json::from_str::<Value>(&exact(&bytes).unwrap()).unwrap(), value);
        assert_eq!(nearest(&bytes), exact(&bytes));
    }

    #[test]
    fn a_short_float_is_exact_if_whole_and_has_its_own_digits_if_not() {
        let floats = rmp_serde::to_vec(&[2_147_483_648_f32, -4_294_967_296., 0.1, 3.]).unwrap();
        assert_eq!(exact(&floats).unwrap(), "[2147483648.0,-4294967296.0,0.1,3.0]");
    }

    #[test]
    fn what_json_cannot_hold_has_only_a_nearest_form() {
        let cases: [(&[u8], &str); 13] = [
            (b"\xc4\x01a", r#""YQ==""#),
            (b"\x82\x01\x02\xc0\xc3", r#"{"1":2,"null":true}"#),
            (b"\x82\x92\x01\xa1a\x02\xc4\x01a\x03", r#"{"[1,\"a\"]":2,"YQ==":3}"#),
            (b"\xca\x7f\xc0\x00\x00", "null"),
            (b"\xcb\xff\xf0\0\0\0\0\0\0", "null"),
            (b"\xd4\x00\x00", "null"),
            (b"\xa2a\xff", "\"a\u{fffd}\""),
            (b"\xd5\x07ab", r#"{"ext":7,"base64":"YWI="}"#),
            (b"\xd6\xff\0\0\0\x3c", r#""1970-01-01T00:01:00.000Z""#),
            (b"\xd7\xff\0\0\0\x04\0\0\0\x02", r#""1970-01-01T00:00:02.000000001Z""#),
            (
                b"\xc7\x0c\xff\0\0\0\0\xff\xff\xff\xff\xff\xff\xff\xfe",
                r#""1969-12-31T23:59:58.000Z""#,
            ),
            (b"\xd7\xff\xff\xff\xff\xfc\0\0\0\0", r#"{"ext":-1,"base64":"/////AAAAAA="}"#),
            (
                b"\xc7\x0c\xff\0\0\0\x01\x80\0\0\0\0\0\0\0",
                r#"{"ext":-1,"base64":"AAAAAYAAAAAAAAAA"}"#,
            ),
        ];
        for (bytes, json) in cases {
            assert_eq!((exact(bytes), nearest(bytes).as_deref()), (None, Some(json)), "{bytes:x?}");
        }
    }

    #[test]
    fn what_is_not_one_whole_value_has_no_form() {
        let deep = [vec![0x91; MAX_DEPTH + 1], vec![0xc0]].concat();
        let cases: [&[u8]; 8] = [
            b"",
            b"\xc1",
            b"\x01\x02",
            b"\xdd\xff\xff\xff\xff",
            b"\xdb\xff\xff\xff\xff",
            b"\xc6\xff\xff\xff\xff",
            b"\xc9\xff\xff\xff\xff\x01",
            &deep,
        ];
        for bytes in cases {
            assert_eq!((exact(bytes), nearest(bytes)), (None, None), "{bytes:x?}");
        }
    }

    #[test]
    fn keys_within_keys_do_not_multiply() {
        let nested = [vec![0x81; MAX_DEPTH], vec![0xc0; MAX_DEPTH + 1]].concat();
        assert!(nearest(&nested).unwrap().len() < 10 * nested.len());
    }
}
