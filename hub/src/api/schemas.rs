//! The OpenAPI document's schemas, rewritten so that clients generated from them work and read well.
//!
//! They are derived from Rust types, and so come with Rust's names and Rust's documentation.

use serde_json::{Value, json};

/// For the types whose own documentation speaks to Rust programmers.
const DESCRIPTIONS: [(&str, &str); 3] = [
    ("Agent", "An agent as the hub knows it."),
    ("NewAgent", "An agent to mint."),
    ("Secret", "A password, token or link. Keep it out of logs."),
];

pub(super) fn reference(schema: &str) -> Value {
    json!({ "$ref": format!("#/components/schemas/{schema}") })
}

pub(super) fn suit_to_generators(document: &mut Value) {
    let mut schemas = document["components"]["schemas"].take();
    for (name, description) in DESCRIPTIONS {
        schemas[name]["description"] = description.into();
    }
    let pages = Vec::from_iter(names(&schemas).filter(|name| name.starts_with("Page_")));
    pages.iter().for_each(|page| name_page(&mut schemas, page));
    for (name, schema) in schemas.as_object_mut().into_iter().flatten() {
        // Its one number is an HTTP status.
        if name != "Problem" {
            each_object(schema, &mut widen_unsigned);
        }
        each_object(schema, &mut name_labels);
        // Only requests refuse unknown fields.
        if schema["additionalProperties"] == false {
            allow_nulls(schema);
        }
    }
    schemas["Labels"] = json!({
        "description": "Names and values, by which selectors pick agents.",
        "type": "object",
        "propertyNames": { "type": "string" },
        "additionalProperties": { "type": "string" },
    });
    each_object(&mut document["paths"], &mut |object| {
        name_enum(object, &schemas);
        if let Some(page) = pages.iter().find(|page| *object == reference(page)) {
            *object = reference(&page_name(page));
        }
    });
    document["components"]["schemas"] = schemas;
    each_object(document, &mut describe_default);
}

fn names(object: &Value) -> impl Iterator<Item = String> {
    object.as_object().into_iter().flat_map(|fields| fields.keys().cloned())
}

/// Outermost first.
fn each_object(value: &mut Value, change: &mut impl FnMut(&mut Value)) {
    if value.is_object() {
        change(value);
    }
    match value {
        Value::Object(fields) => fields.values_mut().for_each(|it| each_object(it, change)),
        Value::Array(items) => items.iter_mut().for_each(|it| each_object(it, change)),
        _ => {}
    }
}

/// `Page_Agent` as `AgentPage`.
fn page_name(generic: &str) -> String {
    format!("{}Page", generic.trim_start_matches("Page_"))
}

/// The generic name stays as another name for it, since programs have been written against that.
fn name_page(schemas: &mut Value, generic: &str) {
    let mut page = schemas[generic].take();
    // The item's schema is a copy, from which clients would get a second type.
    page["properties"]["items"]["items"] = reference(generic.trim_start_matches("Page_"));
    page["properties"]["next"]["description"] = "Pass it as `after` to get the next page. \
        It is null at the end, except for events, which have no end."
        .into();
    let name = page_name(generic);
    schemas[generic] = json!({ "allOf": [reference(&name)], "deprecated": true });
    schemas[name] = page;
}

/// Or each request and answer would have a type of its own for them.
fn name_labels(schema: &mut Value) {
    if let Some(labels) = schema.pointer_mut("/properties/labels") {
        let description = labels.get("description").cloned();
        *labels = reference("Labels");
        description.into_iter().for_each(|text| labels["description"] = text);
    }
}

/// Likewise for a parameter that repeats the values of a named enum.
fn name_enum(parameter: &mut Value, schemas: &Value) {
    if let Some(values) = parameter.pointer("/schema/enum")
        && let Some(name) = names(schemas).find(|name| schemas[name]["enum"] == *values)
    {
        parameter["schema"] = reference(&name);
    }
}

/// The hub reads an optional field that holds null as left out.
fn allow_nulls(request: &mut Value) {
    let required = request["required"].as_array().cloned().unwrap_or_default();
    let fields = request.get_mut("properties").and_then(Value::as_object_mut).into_iter().flatten();
    for (_, field) in fields.filter(|(name, _)| !required.iter().any(|it| it == *name)) {
        if let Some(kind) = field["type"].as_str() {
            field["type"] = json!([kind, "null"]);
        } else if field.get("$ref").is_some() {
            *field = json!({ "oneOf": [field.take(), { "type": "null" }] });
        }
    }
}

/// A `u32` is derived as an `int32` with a minimum, and half of its values do not fit that.
fn widen_unsigned(schema: &mut Value) {
    if schema["format"] == "int32" && schema["minimum"].is_number() && schema["maximum"].is_null() {
        (schema["format"], schema["maximum"]) = ("int64".into(), u32::MAX.into());
    }
}

/// Generators make a field with a `default` one that is always sent, or that must be given. But
/// leaving it out can matter: a live rotation takes no grace.
fn describe_default(object: &mut Value) {
    // A parameter's description is beside its schema.
    let schema =
        if object["in"].is_string() { object.get_mut("schema") } else { Some(&mut *object) };
    let schema = schema.and_then(Value::as_object_mut).filter(|it| it.contains_key("type"));
    if let Some(default) = schema.and_then(|schema| schema.remove("default")) {
        let before = object["description"].as_str().unwrap_or_default();
        object["description"] = format!("{before} The default is {default}.").trim_start().into();
    }
}
