//! Which file of a crate imports which, read from its tokens. Every path counts, in a `use`, in
//! code or in a macro's arguments; comments and strings do not.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// A path from the crate's root, such as `["store", "sql"]`. The root's is empty.
pub type Module = Vec<String>;

pub struct Import {
    pub file: PathBuf,
    pub from: Module,
    /// With any braces multiplied out, such as `crate::store::Tx`.
    pub written: String,
    pub to: Target,
}

pub enum Target {
    /// The file that defines the item, whatever re-exports lie on the way.
    File(Module),
    /// The path's first word: another crate, or a name that was imported before.
    Other(String),
}

#[derive(Default)]
pub struct Crate {
    files: BTreeMap<Module, PathBuf>,
    paths: Vec<Mention>,
}

struct Mention {
    file: Module,
    /// Deeper than `file` inside a `mod name { … }`.
    scope: Module,
    words: Vec<String>,
    is_reexport: bool,
}

impl Crate {
    /// Follows the `mod` declarations from `root`, a `lib.rs` or `main.rs`.
    pub fn read(root: &Path) -> Self {
        let mut found = Self::default();
        found.read_file(root.parent().unwrap(), Vec::new(), root.into());
        found
    }

    pub fn top_level_modules(&self) -> impl Iterator<Item = &str> {
        self.files.keys().filter(|module| module.len() == 1).map(|module| &*module[0])
    }

    pub fn imports(&self) -> impl Iterator<Item = Import> {
        self.paths.iter().filter_map(|path| {
            let to = match self.absolute(path) {
                // Passing on a child's item is no use of it.
                Some(item) if path.is_reexport && item.starts_with(&path.file) => return None,
                Some(item) => Target::File(self.home_of(&item)),
                None => Target::Other(path.words[0].clone()),
            };
            let (file, from) = (self.files[&path.file].clone(), path.file.clone());
            Some(Import { file, from, written: path.words.join("::"), to })
        })
    }

    /// `None` if the path does not start in this crate's tree of modules.
    fn absolute(&self, Mention { scope, words, .. }: &Mention) -> Option<Vec<String>> {
        let up = words.iter().take_while(|word| *word == "super").count();
        match &*words[0] {
            "crate" => Some(words[1..].to_vec()),
            "self" => Some([scope, &words[1..]].concat()),
            "super" => Some([&scope[..scope.len() - up], &words[up..]].concat()),
            _ => {
                let is_child = self.files.contains_key(&[scope, &words[..1]].concat());
                is_child.then(|| [&scope[..], words].concat())
            }
        }
    }

    fn home_of(&self, item: &[String]) -> Module {
        let depth = (0..=item.len()).rfind(|end| self.files.contains_key(&item[..*end])).unwrap();
        let (file, name) = (&item[..depth], item.get(depth));
        let mut reexports = self.paths.iter().filter(|path| path.is_reexport && path.scope == file);
        let origin = reexports.find(|path| path.words.last() == name);
        match origin.and_then(|path| self.absolute(path)) {
            Some(origin) => self.home_of(&origin),
            None => file.to_vec(),
        }
    }

    fn read_file(&mut self, src: &Path, module: Module, file: PathBuf) {
        let text = fs::read_to_string(&file).unwrap_or_else(|e| panic!("{}: {e}", file.display()));
        self.files.insert(module.clone(), file);
        self.scan(src, &module, &module, text.parse().unwrap());
    }

    fn scan(&mut self, src: &Path, file: &Module, scope: &Module, stream: TokenStream) {
        use TokenTree::{Group, Ident};
        let tokens: Vec<_> = stream.into_iter().collect();
        let (mut rest, mut is_public, mut is_reexport) = (&tokens[..], false, false);
        while !rest.is_empty() {
            rest = match rest {
                [Ident(word), Group(within), rest @ ..]
                    if word == "pub" && within.delimiter() == Delimiter::Parenthesis =>
                {
                    is_public = true;
                    rest
                }
                [Ident(word), Ident(name), body, rest @ ..] if word == "mod" => {
                    let child = [&scope[..], &[name.to_string()]].concat();
                    match body {
                        Group(body) => self.scan(src, file, &child, body.stream()),
                        _ => self.read_file(src, child.clone(), file_of(src, &child)),
                    }
                    is_public = false;
                    rest
                }
                [Ident(_), after @ ..] if after_separator(after).is_some() => {
                    let (paths, rest) = paths(rest);
                    self.paths.extend(paths.into_iter().map(|words| Mention {
                        file: file.clone(),
                        scope: scope.clone(),
                        words,
                        is_reexport,
                    }));
                    rest
                }
                [token, rest @ ..] => {
                    if let Group(group) = token {
                        self.scan(src, file, scope, group.stream());
                    }
                    is_reexport = is_public && matches!(token, Ident(word) if word == "use");
                    is_public = matches!(token, Ident(word) if word == "pub");
                    rest
                }
                [] => rest,
            };
        }
    }
}

fn file_of(src: &Path, module: &Module) -> PathBuf {
    let stem = src.join(module.join("/"));
    Some(stem.join("mod.rs")).filter(|file| file.exists()).unwrap_or(stem.with_extension("rs"))
}

/// The paths that `tokens` start with, as `a::{b, c}` stands for two, and what follows them.
fn paths(tokens: &[TokenTree]) -> (Vec<Vec<String>>, &[TokenTree]) {
    match tokens {
        [TokenTree::Ident(word), rest @ ..] => {
            let (mut tails, rest) = after_separator(rest).map_or((vec![Vec::new()], rest), paths);
            for tail in &mut tails {
                tail.retain(|word| word != "self");
                tail.insert(0, word.to_string());
            }
            (tails, rest)
        }
        [TokenTree::Group(group), rest @ ..] if group.delimiter() == Delimiter::Brace => {
            let inner: Vec<_> = group.stream().into_iter().collect();
            let parts = inner.split(|token| is_mark(token, ',')).filter(|part| !part.is_empty());
            (parts.flat_map(|part| paths(part).0).collect(), rest)
        }
        // A `*`, or the start of generic arguments.
        _ => (vec![Vec::new()], tokens),
    }
}

/// What follows a leading `::`.
fn after_separator(tokens: &[TokenTree]) -> Option<&[TokenTree]> {
    let (colons, rest) = tokens.split_first_chunk::<2>()?;
    colons.iter().all(|token| is_mark(token, ':')).then_some(rest)
}

fn is_mark(token: &TokenTree, mark: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == mark)
}
