//! Finds and reads the policy files, at start-up and at each reload.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use crate::{
    domain::digest,
    policy::{
        self, Policy, UpstreamFacts,
        yaml::{Document, Environ, MAX_FILE_BYTES, Problem, Problems},
    },
};

#[derive(Clone, Debug)]
pub struct PolicyFiles {
    /// Files, and folders of them.
    pub roots: Vec<PathBuf>,
    pub upstreams: BTreeMap<String, UpstreamFacts>,
}

impl PolicyFiles {
    /// Reads the files as they are now: all of them, or none.
    pub fn load(&self) -> Result<Policy, Problems> {
        let mut problems = Problems::default();
        let policy = self.compile(&super::process_environ, &mut problems);
        if problems.is_empty() { Ok(policy) } else { Err(problems.sorted()) }
    }

    pub(super) fn compile(&self, environ: Environ, problems: &mut Problems) -> Policy {
        policy::compile(&self.documents(environ, problems), &self.upstreams, problems)
    }

    pub fn documents(&self, environ: Environ, problems: &mut Problems) -> Vec<Document> {
        self.paths(problems).iter().filter_map(|path| read_document(path, environ, problems)).collect()
    }

    fn paths(&self, problems: &mut Problems) -> Vec<PathBuf> {
        let mut paths = Vec::new();
        for root in &self.roots {
            match files_in(root) {
                Ok(found) if found.is_empty() => {
                    problems.push(Problem::in_file(root.display(), "holds no .yaml or .yml file"))
                }
                Ok(found) => paths.extend(found),
                Err(error) => problems.push(Problem::in_file(root.display(), format!("cannot be read: {error}"))),
            }
        }
        paths
    }
}

/// Changes whenever a policy file's name or content does. Reading the content also catches a swapped symlink.
pub fn fingerprint(files: &PolicyFiles) -> String {
    let paths = files.paths(&mut Problems::default());
    let contents: Vec<Vec<u8>> = paths.iter().map(|path| read_past(path, MAX_FILE_BYTES).unwrap_or_default()).collect();
    let parts = paths.iter().map(|path| path.as_os_str().as_encoded_bytes()).chain(contents.iter().map(Vec::as_slice));
    digest(&parts.collect::<Vec<_>>())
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

pub(super) fn read_document(path: &Path, environ: Environ, problems: &mut Problems) -> Option<Document> {
    match read_past(path, MAX_FILE_BYTES) {
        Ok(bytes) => Document::parse(&path.display().to_string(), &bytes, environ, problems),
        Err(error) => {
            problems.push(Problem::in_file(path.display(), format!("cannot be read: {error}")));
            None
        }
    }
}
