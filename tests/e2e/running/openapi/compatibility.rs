//! What an OpenAPI document promised, held against a later one.
//!
//! Nothing may go away. A request that was valid must stay valid, and an answer must keep every
//! field that it had, with the same types. Additions pass, new values of an enum among them.

use lanyard_tests::{Value, json};

const LOWER_BOUNDS: [&str; 5] =
    ["minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties"];
const UPPER_BOUNDS: [&str; 5] =
    ["maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties"];

/// A line for each way in which `new` would break a client written against `old`.
pub fn breaks(old: &Value, new: &Value) -> Vec<String> {
    let mut comparison = Comparison { old, new, found: Vec::new() };
    comparison.documents();
    comparison.found
}

#[derive(Clone, Copy, PartialEq)]
enum Flow {
    Request,
    Answer,
}

struct Comparison<'a> {
    old: &'a Value,
    new: &'a Value,
    found: Vec<String>,
}

impl Comparison<'_> {
    fn documents(&mut self) {
        let (old, new) = (self.old, self.new);
        // Generated clients name their types after these.
        for (name, _) in fields(&old["components"]["schemas"]) {
            self.expect(!new["components"]["schemas"][name].is_null(), name, "is gone");
        }
        for (name, before) in fields(&old["components"]["securitySchemes"]) {
            let now = &new["components"]["securitySchemes"][name];
            let same = ["type", "scheme", "in", "name"].iter().all(|key| before[key] == now[key]);
            self.expect(same, name, "is sent in another way");
        }
        for (path, item) in fields(&old["paths"]) {
            for (method, _) in fields(item).filter(|(key, _)| *key != "parameters") {
                self.operation(&format!("{method} {path}"), item, &new["paths"][path], method);
            }
        }
    }

    fn operation(&mut self, at: &str, old_path: &Value, new_path: &Value, method: &str) {
        let (old, new) = (&old_path[method], &new_path[method]);
        if !self.expect(!new.is_null(), at, "is gone") {
            return;
        }
        self.expect(old["operationId"] == new["operationId"], at, "has another operationId");
        let before = old.get("security").unwrap_or(&self.old["security"]);
        let now = new.get("security").unwrap_or(&self.new["security"]);
        let kept = items(before).iter().all(|way| items(now).contains(way));
        self.expect(kept, at, "no longer takes a credential that it took");

        let parameters = |path: &Value| {
            [items(&path["parameters"]), items(&path[method]["parameters"])].concat()
        };
        self.parameters(at, &parameters(old_path), &parameters(new_path));

        let (before, now) = (&old["requestBody"], &new["requestBody"]);
        self.expect(now["required"] != true || before["required"] == true, at, "needs a body");
        self.content(&format!("{at}: body"), before, now, Flow::Request);

        for (status, before) in fields(&old["responses"]) {
            let at = format!("{at}: {status}");
            let (before, now) =
                (resolve(self.old, before), resolve(self.new, &new["responses"][status]));
            if self.expect(!now.is_null(), &at, "is gone") {
                self.content(&at, before, now, Flow::Answer);
                for (name, _) in fields(&before["headers"]) {
                    self.expect(!now["headers"][name].is_null(), &at, &format!("lacks {name}"));
                }
            }
        }
    }

    fn parameters(&mut self, at: &str, old: &[Value], new: &[Value]) {
        let same = |a: &Value, b: &Value| a["name"] == b["name"] && a["in"] == b["in"];
        for before in old {
            let at = format!("{at}: parameter {}", before["name"]);
            match new.iter().find(|now| same(before, now)) {
                Some(now) => {
                    let described =
                        merged(&now["schema"], &json!({"description": now["description"]}));
                    self.schema(&at, &before["schema"], &described, Flow::Request);
                }
                None => self.found.push(format!("{at} is gone")),
            }
        }
        for now in new.iter().filter(|now| now["required"] == true) {
            let was = old.iter().any(|before| same(before, now) && before["required"] == true);
            self.expect(was, at, &format!("needs the parameter {}", now["name"]));
        }
    }

    fn content(&mut self, at: &str, old: &Value, new: &Value, flow: Flow) {
        for (media, before) in fields(&old["content"]) {
            let now = &new["content"][media];
            if self.expect(!now.is_null(), at, &format!("is no longer {media}")) {
                self.schema(at, &before["schema"], &now["schema"], flow);
            }
        }
    }

    /// Each form that the writer of a value may give it must be one that its reader takes.
    fn schema(&mut self, at: &str, old: &Value, new: &Value, flow: Flow) {
        let (old, new) = (forms(self.old, old), forms(self.new, new));
        let (written, read) = if flow == Flow::Request { (old, new) } else { (new, old) };
        for form in &written {
            let takes = |other: &&Value| {
                other["type"].is_null()
                    || other["type"] == form["type"]
                    || other["type"] == "number" && form["type"] == "integer"
            };
            let outcomes = read.iter().filter(takes).map(|other| {
                let (old, new) = if flow == Flow::Request { (form, other) } else { (other, form) };
                let mut trial = Comparison { found: Vec::new(), ..*self };
                trial.form(at, old, new, flow);
                trial.found
            });
            let verdict = if flow == Flow::Request { "no longer takes" } else { "may now be" };
            let closest = outcomes.min_by_key(Vec::len);
            self.found.extend(closest.unwrap_or(vec![format!("{at} {verdict} {}", form["type"])]));
        }
    }

    fn form(&mut self, at: &str, old: &Value, new: &Value, flow: Flow) {
        for value in items(&old["enum"]).iter().filter(|_| !new["enum"].is_null()) {
            self.expect(items(&new["enum"]).contains(value), at, &format!("has lost {value}"));
        }
        for (name, before) in fields(&old["properties"]) {
            let at = format!("{at}.{name}");
            match new["properties"].get(name) {
                Some(now) => self.schema(&at, before, now, flow),
                None => self.found.push(format!("{at} is gone")),
            }
        }
        for key in ["items", "additionalProperties", "propertyNames"] {
            if old[key].is_object() || new[key].is_object() && old[key] != false {
                self.schema(&format!("{at}[]"), &old[key], &new[key], flow);
            }
        }
        match flow {
            Flow::Request => self.demands(at, old, new),
            Flow::Answer => {
                self.expect(
                    old["format"].is_null() || old["format"] == new["format"],
                    at,
                    "has another format",
                );
                for name in items(&old["required"]) {
                    let kept = items(&new["required"]).contains(name);
                    self.expect(kept, at, &format!("may now lack {name}"));
                }
            }
        }
    }

    fn demands(&mut self, at: &str, old: &Value, new: &Value) {
        for name in items(&new["required"]) {
            self.expect(items(&old["required"]).contains(name), at, &format!("needs {name}"));
        }
        let lower = |schema: &Value, key| schema[key].as_f64().unwrap_or(f64::NEG_INFINITY);
        let upper = |schema: &Value, key: &str| schema[key].as_f64().unwrap_or(f64::INFINITY);
        let stricter = [
            Vec::from_iter(
                LOWER_BOUNDS.into_iter().filter(|&key| lower(new, key) > lower(old, key)),
            ),
            Vec::from_iter(
                UPPER_BOUNDS.into_iter().filter(|key| upper(new, key) < upper(old, key)),
            ),
            // Whether one pattern takes all that another does is for a person to judge.
            Vec::from_iter(
                ["pattern", "format"]
                    .into_iter()
                    .filter(|key| !new[key].is_null() && new[key] != old[key]),
            ),
            Vec::from_iter(
                ["enum"].into_iter().filter(|key| old[key].is_null() && !new[key].is_null()),
            ),
            Vec::from_iter(
                ["additionalProperties"]
                    .into_iter()
                    .filter(|key| new[key] == false && old[key] != false),
            ),
        ];
        for key in stricter.concat() {
            self.found.push(format!("{at} has a stricter {key}"));
        }
        // The hub states defaults in words, since generated clients would always send them.
        let stated = format!("The default is {}.", old["default"]);
        let is_stated = new["description"].as_str().is_some_and(|text| text.contains(&stated));
        let same = old["default"].is_null() || old["default"] == new["default"] || is_stated;
        self.expect(same, at, "has another default");
    }

    fn expect(&mut self, holds: bool, at: &str, otherwise: &str) -> bool {
        self.found.extend((!holds).then(|| format!("{at} {otherwise}")));
        holds
    }
}

/// A schema as alternatives that each have one type, or none, and no `$ref`, `allOf` or `oneOf`.
fn forms(document: &Value, schema: &Value) -> Vec<Value> {
    let own = match &schema["type"] {
        Value::Array(types) => {
            types.iter().map(|one| merged(schema, &json!({"type": one}))).collect()
        }
        _ => vec![merged(&json!({}), schema)],
    };
    let any = |list: &Value| items(list).iter().flat_map(|one| forms(document, one)).collect();
    let mut parts: Vec<Vec<Value>> = vec![any(&schema["oneOf"]), any(&schema["anyOf"]), own];
    parts.extend(items(&schema["allOf"]).iter().map(|part| forms(document, part)));
    parts.extend(schema.get("$ref").map(|_| forms(document, resolve(document, schema))));
    parts.iter().filter(|part| !part.is_empty()).fold(vec![json!({})], |so_far, part| {
        so_far.iter().flat_map(|a| part.iter().map(move |b| merged(a, b))).collect()
    })
}

fn merged(first: &Value, second: &Value) -> Value {
    let mut both = first.clone();
    for (key, value) in fields(second) {
        both[key] = match key.as_str() {
            "properties" if first[key].is_object() => Value::from_iter(
                fields(&first[key]).chain(fields(value)).map(|(k, v)| (k.clone(), v.clone())),
            ),
            "required" => [items(&first[key]), items(value)].concat().into(),
            _ => value.clone(),
        };
    }
    both
}

fn resolve<'a>(document: &'a Value, value: &'a Value) -> &'a Value {
    value["$ref"].as_str().map_or(value, |target| document.pointer(&target[1..]).expect(target))
}

fn fields(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}
