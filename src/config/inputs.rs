//! Reads the files that settings come from, and remembers each, to tell when any has changed.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use parking_lot::Mutex;

use super::truncation::Truncation;
use crate::{
    domain::digest,
    policy::{
        text,
        yaml::{Document, Environ, MAX_FILE_BYTES, Problem, Problems, Unresolved},
    },
};

/// The most that a `${file:…}` may hold.
const MAX_VALUE_BYTES: usize = 1 << 20;

/// The files and folders that one loading read, or tried to.
#[derive(Default)]
pub(super) struct Inputs {
    /// A digest of each as it was read. Going by content also catches a swapped symlink.
    digests: Mutex<BTreeMap<PathBuf, String>>,
    /// Each file as it was read.
    contents: Mutex<BTreeMap<PathBuf, Vec<u8>>>,
    /// What came from pipes, which can be read only once.
    piped: Mutex<BTreeMap<PathBuf, Vec<u8>>>,
}

impl Inputs {
    /// For the next loading.
    pub fn again(&self) -> Self {
        Self { piped: Mutex::new(self.piped.lock().clone()), ..Self::default() }
    }

    /// Reads at most one byte more than a file may have.
    pub fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        if let Some(bytes) = self.piped.lock().get(path) {
            return Ok(bytes.clone());
        }
        let read = read_past(path, MAX_FILE_BYTES);
        match &read {
            Ok(bytes) if !path.is_file() => drop(self.piped.lock().insert(path.to_owned(), bytes.clone())),
            Ok(bytes) => {
                self.note(path, digest(&[bytes]));
                self.contents.lock().insert(path.to_owned(), bytes.clone());
            }
            Err(_) => self.note(path, digest_now(path)),
        }
        read
    }

    /// The file itself, or the YAML files in the folder.
    pub fn list(&self, root: &Path) -> io::Result<Vec<PathBuf>> {
        let listed = files_in(root);
        match &listed {
            Ok(_) if !root.is_dir() => {}
            Ok(paths) => self.note(root, digest_of_names(paths)),
            Err(_) => self.note(root, String::new()),
        }
        listed
    }

    fn note(&self, path: &Path, digest: String) {
        self.digests.lock().entry(path.to_owned()).or_insert(digest);
    }

    /// A fingerprint of the files as they are now, unless they are all as they were read.
    pub fn changed(&self) -> Option<String> {
        let before = self.digests.lock();
        let now: Vec<String> = before.keys().map(|path| digest_now(path)).collect();
        (!now.iter().eq(before.values())).then(|| now.concat())
    }

    /// The files that have lost their end since `before`, or all that they held.
    pub fn truncated_since(&self, before: &Self) -> Vec<(PathBuf, Truncation)> {
        let (now, before) = (self.contents.lock(), before.contents.lock());
        now.iter().filter_map(|(path, now)| Some((path.clone(), Truncation::of(before.get(path)?, now)?))).collect()
    }

    /// The same files, as they are now.
    pub fn read_again(&self) -> Self {
        let again = self.again();
        self.contents.lock().keys().for_each(|path| drop(again.read(path)));
        again
    }

    /// A YAML file, with `${VAR}` and `${file:PATH}` expanded.
    pub fn document(&self, path: &Path, environ: Environ, problems: &mut Problems) -> Option<Document> {
        let resolve = |name: &str| match name.strip_prefix("file:") {
            Some(named) => self.value(&path.parent().unwrap_or(Path::new("")).join(named.trim())),
            None => environ(name).ok_or_else(|| Unresolved::variable(name)),
        };
        match self.read(path) {
            Ok(bytes) => Document::parse_with(&path.display().to_string(), &bytes, &resolve, problems),
            Err(error) => {
                problems.push(Problem::in_file(path.display(), format!("cannot be read: {error}")));
                None
            }
        }
    }

    /// A file's text without its last newline.
    fn value(&self, path: &Path) -> Result<String, Unresolved> {
        let about = |cause: &str| format!("the file {} {cause}", path.display());
        let bytes = self.read(path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => Unresolved::Absent(about("does not exist")),
            _ => Unresolved::Unusable(about(&format!("cannot be read: {error}"))),
        })?;
        if bytes.len() > MAX_VALUE_BYTES {
            return Err(Unresolved::Unusable(about(&format!("is larger than {MAX_VALUE_BYTES} bytes"))));
        }
        let text = text::decode(&bytes).map_err(|cause| Unresolved::Unusable(about(cause)))?;
        let value = text.strip_suffix("\r\n").or_else(|| text.strip_suffix('\n')).unwrap_or(&text);
        // A secret that is being rewritten is empty for a moment.
        if value.trim().is_empty() { Err(Unresolved::Absent(about("is empty"))) } else { Ok(value.to_owned()) }
    }
}

/// Empty for what cannot be read.
fn digest_now(path: &Path) -> String {
    let digest = match fs::metadata(path) {
        Ok(found) if found.is_dir() => files_in(path).map(|paths| digest_of_names(&paths)),
        Ok(found) if found.is_file() => read_past(path, MAX_FILE_BYTES).map(|bytes| digest(&[&bytes])),
        _ => Ok(String::new()),
    };
    digest.unwrap_or_default()
}

fn digest_of_names(paths: &[PathBuf]) -> String {
    digest(&paths.iter().map(|path| path.as_os_str().as_encoded_bytes()).collect::<Vec<_>>())
}

fn files_in(root: &Path) -> io::Result<Vec<PathBuf>> {
    if !fs::metadata(root)?.is_dir() {
        return Ok(vec![root.to_owned()]);
    }
    let mut paths = fs::read_dir(root)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    // Editors and Kubernetes keep their working files under names that start with a dot.
    paths.retain(|path| {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        !name.starts_with('.') && (name.ends_with(".yaml") || name.ends_with(".yml")) && !path.is_dir()
    });
    paths.sort();
    Ok(paths)
}

/// Reads at most one byte past `limit`, which is enough to tell that a file is too large.
pub fn read_past(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

pub fn process_environ(name: &str) -> Option<String> {
    std::env::var(name).ok()
}
