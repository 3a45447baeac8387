//! Imports point one way, as docs/architecture.md draws them, and no files import each other.

mod imports;

use std::collections::BTreeMap;

use self::imports::Imports;
use crate::harness::project_file;

/// A module may use those in the rows below its own.
const LAYERS: &[&[&str]] = &[
    &["cli"],
    &["proxy", "demo"],
    &["pipeline"],
    &["api"],
    &["auth", "notify"],
    &["config", "ledger"],
    &["store", "console"],
    &["telemetry", "outbound"],
    &["tls"],
    &["system"],
    &["gate"],
    &["policy"],
    &["domain"],
];

fn layer(module: &str) -> usize {
    LAYERS.iter().position(|row| row.contains(&module)).unwrap_or_else(|| panic!("`{module}` is in no layer"))
}

/// The library's files, by their paths below `src`, without those of tests.
fn sources() -> BTreeMap<String, String> {
    let (root, mut sources) = (project_file("src"), BTreeMap::new());
    let mut waiting = vec![root.clone()];
    while let Some(path) = waiting.pop() {
        let name = path.strip_prefix(&root).unwrap().to_str().unwrap();
        if path.is_dir() {
            waiting.extend(std::fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
        } else if name.ends_with(".rs") && !name.ends_with("tests.rs") && name != "main.rs" {
            sources.insert(name.to_owned(), std::fs::read_to_string(&path).unwrap());
        }
    }
    sources
}

fn imports(sources: &BTreeMap<String, String>) -> Imports {
    Imports::of(sources.iter().map(|(file, source)| (file.as_str(), source.as_str())))
}

fn module_of(file: &str) -> &str {
    file.split(['/', '.']).next().unwrap()
}

#[test]
fn imports_point_one_way() {
    for (file, used) in imports(&sources()).by_file() {
        for other in used.into_iter().filter(|other| module_of(other) != module_of(file)) {
            assert!(layer(module_of(other)) > layer(module_of(file)), "{file} uses {other}");
        }
    }
}

#[test]
fn only_the_proxy_knows_pingora() {
    for (file, source) in sources() {
        assert!(module_of(&file) == "proxy" || !source.contains("pingora::"), "{file}");
    }
}

#[test]
fn no_files_import_each_other() {
    let loops = Vec::from_iter(imports(&sources()).loops());
    assert!(loops.is_empty(), "move what these files share into one below them:\n{}", loops.join("\n"));
}

#[test]
fn an_import_that_closes_a_loop_in_the_library_is_found() {
    let mut sources = sources();
    sources.get_mut("domain/money.rs").unwrap().insert_str(0, "use super::Ceiling;\n");
    assert!(imports(&sources).loops().contains("domain/ceiling.rs -> domain/money.rs -> domain/ceiling.rs"));
}

#[test]
fn a_loop_is_found_however_its_imports_are_written() {
    let with = |c: &str| {
        let files = [
            ("lib.rs", "mod m;\n"),
            ("m/mod.rs", "mod a; mod b; mod c;\npub use a::A;\npub(crate) use b::*;\n"),
            ("m/a.rs", "use super::B;\npub struct A(B);\n"),
            ("m/b.rs", "pub struct B(super::c::C);\n"),
            ("m/c.rs", c),
        ];
        Vec::from_iter(Imports::of(files).loops())
    };
    for closing in [
        "use super::a::A;\n",
        "use super::A as Other;\n",
        "use crate::{\n    m::{self, a::{A},},\n};\n",
        "use super::a::{self};\nfn f() { check!('\"', a::A); }\n",
        "fn f<'a>(_: &'a str) -> impl Sized + use<'a> { crate::m::A::new() }\n",
    ] {
        assert_eq!(with(closing), ["m/a.rs -> m/b.rs -> m/c.rs -> m/a.rs"], "{closing}");
    }
    assert_eq!(with("use super::B;\n"), ["m/b.rs -> m/c.rs -> m/b.rs"]);
    for harmless in [
        "/// See [`super::A`].\npub struct C;\n",
        "const C: &str = \"\\\" super::A\";\n",
        "pub struct C;\n#[cfg(test)]\nmod tests {\n    use super::super::A;\n}\n",
    ] {
        assert_eq!(with(harmless), [""; 0], "{harmless}");
    }
}
