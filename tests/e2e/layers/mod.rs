//! Imports point down. The floors are those in docs/architecture.md, so that page cannot go stale.

mod imports;
mod rules;

use std::{fs, path::Path};

use self::{
    imports::Crate,
    rules::{imports_in_circles, imports_of, imports_that_do_not_point_down},
};

const ARCHITECTURE: &str = include_str!("../../../docs/architecture.md");
const HUB: &str = "hub/src/lib.rs";
const SDK: &str = "agent-client/src/lib.rs";

fn source(root: &str) -> Crate {
    Crate::read(&Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().join(root))
}

/// The names in the first column of the first table after `heading`.
fn floors(heading: &str) -> Vec<Vec<&'static str>> {
    let lines = ARCHITECTURE.lines().skip_while(|line| *line != heading);
    let table =
        lines.skip_while(|line| !line.starts_with('|')).map_while(|it| it.split('|').nth(1));
    table.skip(2).map(|cell| cell.split('`').skip(1).step_by(2).collect()).collect()
}

#[track_caller]
fn assert_none(breaches: Vec<String>) {
    assert!(breaches.is_empty(), "see docs/architecture.md:\n{}", breaches.join("\n"));
}

#[test]
fn the_hubs_imports_point_down() {
    assert_none(imports_that_do_not_point_down(&source(HUB), &floors("## The hub")));
}

#[test]
fn the_sdks_imports_point_down() {
    assert_none(imports_that_do_not_point_down(&source(SDK), &floors("## The SDK")));
}

#[test]
fn no_file_or_folder_is_in_an_import_circle() {
    let programs = ["hub/src/cli/main.rs", "agent-client/src/bin/lanyard-agent/main.rs"];
    let roots = [HUB, SDK].into_iter().chain(programs);
    assert_none(roots.flat_map(|root| imports_in_circles(&source(root))).collect());
}

#[test]
fn the_ways_in_reach_the_store_and_the_keys_only_through_an_operation() {
    let is_no_way_in = |module: &str| !["server", "api", "gateway", "embed"].contains(&module);
    let hub = source(HUB);
    assert_none(["store", "keys"].map(|name| imports_of(&hub, name, is_no_way_in)).concat());
}

#[test]
fn sql_http_and_io_stay_on_their_floors() {
    let hub = source(HUB);
    assert_none(imports_of(&hub, "sqlx", |module| module == "store"));
    assert_none(imports_of(&hub, "axum", |module| ["hub", "server", "api"].contains(&module)));
    assert_none(imports_of(&hub, "tokio", |module| module != "model"));
}

/// What `rule` says of a crate made of `files`, without the path of its directory.
fn judged(files: &[(&str, &str)], rule: impl Fn(&Crate) -> Vec<String>) -> Vec<String> {
    let dir = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = dir.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    let prefix = format!("{}/", dir.path().display());
    let breaches = rule(&Crate::read(&dir.path().join("lib.rs")));
    breaches.iter().map(|line| line.replace(&prefix, "")).collect()
}

#[test]
fn an_upward_import_is_named_however_it_is_written() {
    for (text, import) in [
        ("use crate::{low, top::{self, Top as Alias}};", "crate::top::Top"),
        ("use super::top::*;", "super::top"),
        ("use crate::Top;", "crate::Top"),
        ("pub(crate) use crate::top::Top;", "crate::top::Top"),
        ("pub fn f() { dbg!(crate::top::Top::new::<u8>()); }", "crate::top::Top::new"),
        ("mod inner { use super::super::top::Top; }", "super::super::top::Top"),
    ] {
        let files = [
            ("lib.rs", "mod top; mod low; pub use top::Top;"),
            ("top.rs", "use crate::low; pub struct Top;"),
            ("low.rs", text),
        ];
        let found =
            judged(&files, |it| imports_that_do_not_point_down(it, &[vec!["top"], vec!["low"]]));
        let expected = format!("low.rs imports {import}, and top is not below low");
        assert_eq!(found.last(), Some(&expected), "{text}");
    }
}

#[test]
fn neighbours_and_modules_without_a_floor_are_named_and_comments_are_not() {
    let files = [
        ("lib.rs", "mod a; mod b; mod new;"),
        ("a.rs", "use crate::b::B;"),
        ("b.rs", "/// See [`crate::a`].\nconst B: &str = \"crate::a\"; // crate::a"),
        ("new.rs", ""),
    ];
    assert_eq!(
        judged(&files, |it| imports_that_do_not_point_down(it, &[vec!["a", "b"], vec!["old"]])),
        [
            "`new` is on no floor",
            "`old` is on a floor, but does not exist",
            "a.rs imports crate::b::B, and b is not below a",
        ]
    );
}

#[test]
fn a_circle_inside_a_folder_is_named_and_a_reexport_makes_none() {
    let files = [
        ("lib.rs", "mod store;"),
        ("store/mod.rs", "mod a; mod b; mod c; pub use self::{b::B, c::C}; fn f() { a::f() }"),
        ("store/a.rs", "use super::B;"),
        ("store/b.rs", "use super::f;"),
        ("store/c.rs", "use super::f;"),
    ];
    assert_eq!(
        judged(&files, imports_in_circles),
        ["store/a.rs imports super::B", "store/b.rs imports super::f", "store/mod.rs imports a::f",]
    );
}

#[test]
fn an_import_that_a_module_may_not_have_is_named() {
    let files = [
        ("lib.rs", "mod api; mod fleet; mod store;"),
        ("api.rs", "use crate::store::Tx; use sqlx::Row;"),
        ("fleet.rs", "use crate::store::Tx;"),
        ("store.rs", "use sqlx::Row;"),
    ];
    let store = judged(&files, |it| imports_of(it, "store", |module| module == "fleet"));
    assert_eq!(store, ["api.rs imports crate::store::Tx"]);
    let sqlx = judged(&files, |it| imports_of(it, "sqlx", |module| module == "store"));
    assert_eq!(sqlx, ["api.rs imports sqlx::Row"]);
}
