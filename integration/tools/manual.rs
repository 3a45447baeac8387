//! What the README and the pages under docs/ show is what the real loader takes.

use serde_yaml::Value as Yaml;

use super::folder::Folder;
use crate::harness::*;

/// A fenced block of a Markdown page.
pub struct Block {
    pub line: usize,
    pub language: String,
    pub text: String,
}

pub fn blocks(page: &str) -> Vec<Block> {
    let (mut blocks, mut lines) = (Vec::new(), page.lines().zip(1..));
    while let Some((opening, line)) = lines.find(|(text, _)| text.trim_start().starts_with("```")) {
        let (indent, language) = opening.split_once("```").unwrap();
        let inside = lines.by_ref().map(|(text, _)| text).take_while(|text| text.trim() != "```");
        let text = inside.flat_map(|text| [text.strip_prefix(indent).unwrap_or(text), "\n"]).collect();
        blocks.push(Block { line, language: language.trim().to_owned(), text });
    }
    blocks
}

pub fn read(path: &str) -> String {
    std::fs::read_to_string(project_file(path)).expect(path)
}

fn schema(kind: &str) -> Value {
    serde_json::from_str(&read(&format!("schemas/{kind}.schema.json"))).unwrap()
}

/// A value of the right form for each variable that has no default.
fn variables(text: &str) -> Vec<(&str, &'static str)> {
    let names =
        text.split("${").skip(1).map(|rest| rest.split_once('}').unwrap().0).filter(|name| !name.contains(":-"));
    let value = |name: &str| match name {
        _ if name.contains("WEBHOOK") => "whsec_AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA",
        _ if name.contains("LIVE") => "a-live-secret-of-24-or-more-characters",
        _ => "a-secret-of-24-or-more-characters",
    };
    names.map(|name| (name, value(name))).collect()
}

/// Completes an excerpt of either kind of file with the least that it needs, and runs `check`, then any tests in it.
async fn try_excerpt(text: &str) -> Result<(), String> {
    let mut excerpt: Yaml = serde_yaml::from_str(text).map_err(|error| error.to_string())?;
    if excerpt.is_sequence() {
        excerpt = Yaml::Mapping([("routes".into(), excerpt)].into_iter().collect());
    }
    let is_policy = excerpt.as_mapping().and_then(|map| map.keys().next()?.as_str());
    let is_policy = is_policy.is_some_and(|key| schema("policy")["properties"].get(key).is_some());
    let (mut deployment, policy) =
        if is_policy { (Yaml::Null, excerpt) } else { (excerpt, Yaml::Mapping(Default::default())) };

    deployment["policies"] = "policy.yaml".into();
    if deployment.get("upstreams").is_none() {
        let upstream = "{tenancy: header, both: {url: 'http://127.0.0.1:3000'}}";
        let upstreams =
            format!("{{api: &a {upstream}, payments: *a, stripe: *a, scanner: {{<<: *a, moves_money: no}}}}");
        deployment["upstreams"] = serde_yaml::from_str(&upstreams).unwrap();
    }
    let [deployment, written] = [&deployment, &policy].map(|yaml| serde_yaml::to_string(yaml).unwrap());
    let folder = Folder::empty().with("tollgate.yaml", deployment).with("policy.yaml", written);
    let command = if policy.get("tests").is_some() { "test" } else { "check" };
    let tried = run(folder.tollgate(&[command]).envs(variables(text))).await;
    if tried.status.success() { Ok(()) } else { Err(tried.stdout + &tried.stderr) }
}

#[tokio::test]
async fn every_yaml_block_loads() {
    let (mut tried, mut faults) = (0, Vec::new());
    for page in super::files_in("docs", "md").into_iter().chain([project_file("README.md")]) {
        let blocks = blocks(&std::fs::read_to_string(&page).unwrap());
        for block in blocks.iter().filter(|block| ["yaml", "yml"].contains(&&*block.language)) {
            tried += 1;
            faults.extend(
                try_excerpt(&block.text).await.err().map(|f| format!("{}:{}: {f}", page.display(), block.line)),
            );
        }
    }
    assert!(faults.is_empty() && tried >= 7, "{tried} tried\n{}", faults.join("\n"));
}

#[tokio::test]
async fn a_wrong_excerpt_would_be_noticed() {
    for wrong in
        ["ceilings: {dialy: 5}", "store: {url: nowhere}", "lisen: x", "- {match: POST /a, upstream: api, scope: a}"]
    {
        assert!(try_excerpt(wrong).await.is_err(), "{wrong}");
    }
}

#[test]
fn every_key_of_both_files_is_described() {
    for (kind, page) in [("config", "docs/configuration.md"), ("policy", "docs/policies.md")] {
        let (schema, page) = (schema(kind), read(page));
        let spans = page.split('`').skip(1).step_by(2);
        let named: Vec<&str> = spans.flat_map(|span| span.split(|c: char| !c.is_alphanumeric() && c != '_')).collect();
        let parts = schema["definitions"].as_object().unwrap().values().chain([&schema]);
        let keys = parts.filter_map(|part| part["properties"].as_object()).flat_map(|properties| properties.keys());
        let missing: Vec<_> = keys.filter(|key| !named.contains(&key.as_str())).collect();
        assert!(missing.is_empty(), "{kind}: {missing:?}");
    }
}

#[tokio::test]
async fn the_output_shown_for_explain_is_its_output() {
    let shown = blocks(&read("docs/commands.md")).into_iter().find(|block| block.language == "console").unwrap().text;
    let (command, output) = shown.strip_prefix("$ ").unwrap().split_once('\n').unwrap();

    let ran = run(&mut Folder::empty().shell(&format!("tollgate init > /dev/null\n{command}"))).await.succeeded();

    assert_eq!(ran.stdout, output);
}
