//! The input schema of a command's tool, with the agents' schema as its `args`.
//!
//! One malformed schema can make a client refuse a whole list of tools. Some keywords would have it
//! fetch a URL (`$ref`), send headers (`x-mcp-header`) or read `agent` differently (`$id`). So only
//! known keywords with well-formed values are kept. The agent checks its arguments in any case.

use std::collections::BTreeSet;

use serde_json::{Map, Value, json};

use super::untrusted;
use crate::api::arguments::depth;

const MAX_BYTES: usize = 8 << 10;
const MAX_DEPTH: usize = 32;
/// These move to the top of the tool's schema, where references to them then lead.
const DEFINITIONS: [&str; 2] = ["$defs", "definitions"];
const TYPES: [&str; 7] = ["array", "boolean", "integer", "null", "number", "object", "string"];

pub(super) fn for_command(agents_schema: Option<&str>) -> Value {
    let mut schema = json!({
        "type": "object",
        "properties": {
            "agent": {"type": "string", "description": "The agent's name or id."},
            "args": {"description": "The command's arguments, usually an object."},
            "idempotency_key": {
                "type": "string",
                "description": "A random text, such as a UUID, that is new for each run that you \
                    want. A call that is repeated with the same key does not run the command again.",
            },
        },
        "required": ["agent"],
        "additionalProperties": false,
    });
    let Some(text) = agents_schema else { return schema };
    match usable(text) {
        Some(mut args) => {
            for keyword in DEFINITIONS {
                args.remove(keyword).into_iter().for_each(|all| schema[keyword] = all);
            }
            schema["properties"]["args"] = args.into();
        }
        None => {
            schema["properties"]["args"]["description"] =
                "The command's arguments. Their schema is too large for this list, so ask \
                 lanyard_find_agents."
                    .into();
        }
    }
    schema
}

fn usable(text: &str) -> Option<Map<String, Value>> {
    let root = serde_json::from_str(text).ok().filter(|root| depth(root) <= MAX_DEPTH)?;
    let root = untrusted::visible(&root);
    let Value::Object(cleaned) = clean(&root, &root) else { return None };
    (json!(cleaned).to_string().len() <= MAX_BYTES).then_some(cleaned)
}

/// What is no schema becomes one that accepts anything.
fn clean(schema: &Value, root: &Value) -> Value {
    let keywords = schema.as_object().into_iter().flatten();
    let kept =
        keywords.filter_map(|(name, value)| Some((name.clone(), keyword(name, value, root)?)));
    if schema.is_boolean() { schema.clone() } else { Value::Object(kept.collect()) }
}

fn keyword(name: &str, value: &Value, root: &Value) -> Option<Value> {
    let is_well_formed = match name {
        "additionalProperties"
        | "contains"
        | "else"
        | "if"
        | "items"
        | "not"
        | "propertyNames"
        | "then"
        | "unevaluatedItems"
        | "unevaluatedProperties" => return Some(clean(value, root)),
        "allOf" | "anyOf" | "oneOf" | "prefixItems" => {
            let all = value.as_array().filter(|all| !all.is_empty())?;
            return Some(all.iter().map(|schema| clean(schema, root)).collect());
        }
        "$defs" | "definitions" | "dependentSchemas" | "patternProperties" | "properties" => {
            let all = value.as_object()?.iter();
            return Some(all.map(|(name, schema)| (name.clone(), clean(schema, root))).collect());
        }
        "$ref" => return reference(value.as_str()?, root).map(Value::from),
        "type" => {
            let is_type = |name: &Value| TYPES.iter().any(|known| name == known);
            let is_list = |all: &Vec<Value>| !all.is_empty() && all.iter().all(is_type);
            is_type(value) || is_set(value) && value.as_array().is_some_and(is_list)
        }
        "required" => is_set(value),
        "description" | "format" | "pattern" | "title" => value.is_string(),
        "exclusiveMaximum" | "exclusiveMinimum" | "maximum" | "minimum" => value.is_number(),
        "multipleOf" => value.as_f64().is_some_and(|factor| factor > 0.0),
        "maxItems" | "maxLength" | "maxProperties" | "minItems" | "minLength" | "minProperties" => {
            value.is_u64()
        }
        "deprecated" | "uniqueItems" => value.is_boolean(),
        "enum" | "examples" => value.as_array().is_some_and(|all| !all.is_empty()),
        "const" | "default" => true,
        _ => false,
    };
    is_well_formed.then(|| value.clone())
}

/// Whether it is a list of strings that are all different.
fn is_set(value: &Value) -> bool {
    let Some(all) = value.as_array() else { return false };
    BTreeSet::from_iter(all.iter().filter_map(Value::as_str)).len() == all.len()
}

/// Only to the whole of the agents' schema, or to one of its definitions.
fn reference(target: &str, root: &Value) -> Option<String> {
    if target == "#" {
        return Some("#/properties/args".into());
    }
    let (keyword, name) = target.strip_prefix("#/")?.split_once('/')?;
    let is_defined = DEFINITIONS.contains(&keyword) && root[keyword].get(name).is_some();
    (is_defined && !name.contains(['/', '~', '%'])).then(|| target.to_owned())
}
