//! What a crate's imports are held to. Each function returns a line for every breach.

use std::collections::{BTreeMap, BTreeSet};

use super::imports::{Crate, Import, Target};

/// `floors` has the top-level modules of each floor, from the top down. The crate's root is above
/// them all.
pub fn imports_that_do_not_point_down(source: &Crate, floors: &[Vec<&str>]) -> Vec<String> {
    let floor_of = |module: &str| floors.iter().position(|floor| floor.contains(&module));
    let modules: BTreeSet<_> = source.top_level_modules().collect();
    let unplaced = modules.iter().filter(|module| floor_of(module).is_none());
    let gone = floors.iter().flatten().filter(|module| !modules.contains(*module));
    let mut breaches: Vec<_> =
        unplaced.map(|module| format!("`{module}` is on no floor")).collect();
    breaches.extend(gone.map(|module| format!("`{module}` is on a floor, but does not exist")));

    for import in source.imports() {
        let (Some(own), Target::File(to)) = (import.from.first(), &import.to) else { continue };
        let other = to.first().map_or("the crate's root", String::as_str);
        if other != own && floor_of(other) <= floor_of(own) {
            breaches.push(format!("{}, and {other} is not below {own}", describe(&import)));
        }
    }
    breaches
}

/// The imports of `name`, a top-level module or another crate, by the modules that `may` not.
pub fn imports_of(source: &Crate, name: &str, may: impl Fn(&str) -> bool) -> Vec<String> {
    let is_barred = |import: &Import| {
        let target = match &import.to {
            Target::File(module) => module.first(),
            Target::Other(first_word) => Some(first_word),
        };
        target.is_some_and(|target| target == name)
            && import.from.first().is_some_and(|own| own != name && !may(own))
    };
    source.imports().filter(is_barred).map(|import| describe(&import)).collect()
}

/// The imports that lie on a circle among the files and folders of any one folder.
pub fn imports_in_circles(source: &Crate) -> Vec<String> {
    let mut edges = BTreeMap::new();
    for import in source.imports() {
        let Target::File(to) = &import.to else { continue };
        let shared = import.from.iter().zip(to).take_while(|(a, b)| a == b).count();
        // The entry of their common folder that holds a file. That folder's own file is `mod`.
        let entry = |module: &[String]| {
            format!("{}/{}", module[..shared].join("/"), module.get(shared).map_or("mod", |it| it))
        };
        if *to != import.from {
            edges.entry((entry(&import.from), entry(to))).or_insert_with(|| describe(&import));
        }
    }
    let leads = |start: &str, end: &str| {
        let (mut seen, mut todo) = (BTreeSet::new(), vec![start]);
        while let Some(node) = todo.pop() {
            if seen.insert(node) {
                todo.extend(edges.keys().filter(|(from, _)| from == node).map(|(_, to)| &**to));
            }
        }
        seen.contains(end)
    };
    let on_a_circle = edges.iter().filter(|((from, to), _)| leads(to, from));
    on_a_circle.map(|(_, import)| import.clone()).collect()
}

fn describe(import: &Import) -> String {
    format!("{} imports {}", import.file.display(), import.written)
}
