//! Which source file uses which.
//!
//! A file uses another if it names an item that the other defines, through however many re-exports. Declaring a module
//! or re-exporting an item is no use of it. Calls of methods are not seen, and neither are tests.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

/// Such as `["store", "redis", "Batch"]`.
type ItemPath = Vec<String>;

#[derive(Default)]
struct Module {
    file: String,
    /// What each `use` brings in, by its name here. A glob is under `*`.
    imported: BTreeMap<String, ItemPath>,
    /// Every path that it names, but in a re-export.
    named: Vec<ItemPath>,
}

pub struct Imports {
    modules: BTreeMap<ItemPath, Module>,
}

impl Imports {
    /// Takes each file's path below `src`, and its text.
    pub fn of<'a>(files: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let read = |(file, source): (&str, &str)| {
            let names = file.trim_end_matches(".rs").split('/').filter(|name| !["mod", "lib"].contains(name));
            (names.map(str::to_owned).collect(), Module::read(file, source))
        };
        Self { modules: files.into_iter().map(read).collect() }
    }

    /// Each file, with the other files that it uses.
    pub fn by_file(&self) -> BTreeMap<&str, BTreeSet<&str>> {
        let mut uses = BTreeMap::new();
        for (at, module) in &self.modules {
            let mut used: BTreeSet<&str> = module.named.iter().filter_map(|path| self.file_of(at, path)).collect();
            used.remove(module.file.as_str());
            uses.insert(module.file.as_str(), used);
        }
        uses
    }

    /// For each file that leads back to itself, its shortest loop. A loop is given once, as `a.rs -> b.rs -> a.rs`.
    pub fn loops(&self) -> BTreeSet<String> {
        let (uses, mut loops) = (self.by_file(), BTreeSet::new());
        for start in uses.keys() {
            let (mut paths, mut seen) = (VecDeque::from([vec![*start]]), BTreeSet::new());
            while let Some(mut path) = paths.pop_front() {
                let next = &uses[path[path.len() - 1]];
                if next.contains(start) {
                    let first = (0..path.len()).min_by_key(|index| path[*index]).unwrap();
                    path.rotate_left(first);
                    loops.insert(format!("{} -> {}", path.join(" -> "), path[0]));
                    break;
                }
                paths.extend(next.iter().filter(|file| seen.insert(**file)).map(|file| [&path[..], &[file]].concat()));
            }
        }
        loops
    }

    /// The file that defines what `path` names in the module `at`. `None` if it names a module.
    fn file_of(&self, at: &[String], path: &[String]) -> Option<&str> {
        let (module, (first, rest)) = (&self.modules[at], path.split_first()?);
        let child = [at, &path[..1]].concat();
        let is_module = self.modules.contains_key(&child);
        match (first.as_str(), module.imported.get(first)) {
            ("crate", _) => self.file_of(&[], rest),
            ("super", _) => self.file_of(&at[..at.len() - 1], rest),
            ("self", _) => self.file_of(at, rest),
            _ if is_module && !rest.is_empty() => self.file_of(&child, rest),
            // In `use signal::signal`, the first is another crate.
            (_, Some(import)) if is_module || import[0] != *first => self.file_of(at, &[import, rest].concat()),
            _ if is_module => None,
            _ => match module.imported.get("*") {
                Some(glob) if !module.named.iter().any(|named| named[0] == *first) => self.file_of(at, glob),
                _ => Some(&module.file),
            },
        }
    }
}

impl Module {
    fn read(file: &str, source: &str) -> Self {
        let mut module = Self { file: file.to_owned(), ..Self::default() };
        let tokens = tokens(source.split("#[cfg(test)]\nmod tests {").next().unwrap());
        let (mut rest, mut before) = (&tokens[..], "");
        while let [token, after @ ..] = rest {
            if *token == "use" && after[0] != "<" {
                let is_reexport = ["pub", ")"].contains(&before);
                rest = module.read_use(after, Vec::new(), is_reexport);
            } else if is_name(token) && ![".", "mod"].contains(&before) {
                let mut path = vec![(*token).to_owned()];
                rest = after;
                while let ["::", name, after @ ..] = rest {
                    path.push((*name).to_owned());
                    rest = after;
                }
                module.named.push(path);
            } else {
                rest = after;
            }
            before = token;
        }
        module
    }

    /// Reads one branch of a `use`, below `path`, and gives the tokens after it.
    fn read_use<'t>(&mut self, mut tokens: &'t [&'t str], mut path: ItemPath, is_reexport: bool) -> &'t [&'t str] {
        while let [name, "::", after @ ..] = tokens {
            path.push((*name).to_owned());
            tokens = after;
        }
        let (item, name, after) = match tokens {
            ["{", ..] => {
                while !matches!(tokens, ["}", ..] | [",", "}", ..]) {
                    tokens = self.read_use(&tokens[1..], path.clone(), is_reexport);
                }
                return &tokens[if tokens[0] == "," { 2 } else { 1 }..];
            }
            [item, "as", name, after @ ..] => (item, name, after),
            [item, after @ ..] => (item, item, after),
            [] => panic!("{} ends inside a `use`", self.file),
        };
        if *item != "self" {
            path.push((*item).to_owned());
        }
        if !is_reexport {
            self.named.push(path.clone());
        }
        if is_reexport || *name != "*" {
            self.imported.insert(if *name == "self" { path[path.len() - 1].clone() } else { (*name).to_owned() }, path);
        }
        after
    }
}

fn is_name(token: &str) -> bool {
    token.starts_with(|c: char| c.is_alphanumeric() || c == '_')
}

/// Names, `::` and single characters, without comments, strings and character literals.
fn tokens(mut source: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    while let Some(first) = source.chars().next() {
        let (length, is_kept) = match source.as_bytes() {
            [b'/', b'/', ..] => (source.find('\n').unwrap_or(source.len()), false),
            [b'r', b'#', b'"', ..] => (source[3..].find("\"#").unwrap() + 5, false),
            [b'"', ..] | [b'\'', b'\\', ..] | [b'\'', _, b'\'', ..] => (quoted_length(source.as_bytes()), false),
            [b':', b':', ..] => (2, true),
            _ if is_name(source) => (source.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap(), true),
            _ => (first.len_utf8(), !first.is_whitespace()),
        };
        let (token, rest) = source.split_at(length);
        if is_kept {
            tokens.push(token);
        }
        source = rest;
    }
    tokens
}

fn quoted_length(text: &[u8]) -> usize {
    let mut end = 1;
    while text[end] != text[0] {
        end += if text[end] == b'\\' { 2 } else { 1 };
    }
    end + 1
}
