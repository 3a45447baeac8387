//! The folder that a target keeps its files in.

use std::{env, fs, process};

/// Writes a file in this process's own folder, and gives its path. `run.sh` removes the folder afterwards.
pub fn write(name: &str, content: impl AsRef<[u8]>) -> String {
    let folder = env::temp_dir().join(format!("tollgate-fuzz-{}", process::id()));
    fs::create_dir_all(&folder).unwrap();
    fs::write(folder.join(name), content).unwrap();
    folder.join(name).display().to_string()
}

/// Writes a deployment file with the upstream `api`, which is never called, and this policy.
pub fn deployment(policy: &str) -> String {
    write("policy.yaml", policy);
    let upstream = "{tenancy: header, both: {url: 'http://127.0.0.1:3000'}}";
    write("tollgate.yaml", format!("threads: 1\npolicies: policy.yaml\nupstreams: {{api: {upstream}}}"))
}
