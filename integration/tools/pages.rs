//! Follows a page of the manual as a reader would, and compares each answer with the one that the page shows.
//!
//! | Block | What is done with it |
//! |---|---|
//! | `sh` | It is run. A `text`, `json` or `http` block directly after it is its answer |
//! | `console` | Each `$ command` is run, and the lines under it are its answer |
//! | `yaml` that starts with `# NAME.yaml` | It is saved under that name |
//!
//! In an answer, `…` stands for any text, and all white space is alike. JSON may leave fields out and `http` headers,
//! and a time in JSON stands for any time. A command may fail only where its answer is shown.

use chrono::DateTime;

use super::{
    folder::Folder,
    manual::{Block, blocks, read},
};
use crate::harness::*;

/// Ends the output of each step.
const SEPARATOR: char = '\u{1e}';

pub struct Page {
    path: String,
    text: String,
}

impl Page {
    pub fn read(path: &str) -> Self {
        Self { path: path.to_owned(), text: read(path) }
    }

    /// Keeps only what stands under this `##` heading, on the same lines.
    pub fn section(self, heading: &str) -> Self {
        let start = self.text.find(&format!("\n## {heading}\n")).expect(heading) + 1;
        let (before, section) = self.text.split_at(start);
        let section = section.split("\n## ").next().unwrap();
        Self { text: "\n".repeat(before.lines().count()) + section, path: self.path }
    }

    /// Changes what a test cannot use as written, such as a port.
    pub fn replace(self, written: &str, used: &str) -> Self {
        Self { text: self.text.replace(written, used), path: self.path }
    }

    fn steps(&self) -> Vec<Step> {
        let (mut steps, mut blocks) = (Vec::new(), blocks(&self.text).into_iter().peekable());
        while let Some(block) = blocks.next() {
            let place = format!("{}:{}", self.path, block.line);
            let mut add = |script, answer| steps.push(Step { place: place.clone(), script, answer });
            match block.language.as_str() {
                "sh" => {
                    let answer = blocks.next_if(|next| self.is_answer(&block, next));
                    add(block.text, answer.map(|answer| Answer { language: answer.language, text: answer.text }));
                }
                "console" => {
                    for (command, text) in transcript(&block.text) {
                        add(command, (!text.is_empty()).then(|| Answer { language: "text".to_owned(), text }));
                    }
                }
                "yaml" => {
                    let name = block.text.lines().next().and_then(|line| line.strip_prefix("# "));
                    if let Some(name) = name.filter(|name| name.ends_with(".yaml")) {
                        add(format!("mkdir -p \"$(dirname {name})\"; cat > {name} <<'END'\n{}END", block.text), None);
                    }
                }
                _ => {}
            }
        }
        assert!(!steps.is_empty(), "{} has nothing to run", self.path);
        steps
    }

    fn is_answer(&self, command: &Block, next: &Block) -> bool {
        let closing_line = command.line + command.text.lines().count() + 1;
        let mut between = self.text.lines().take(next.line - 1).skip(closing_line);
        ["text", "json", "http"].contains(&next.language.as_str()) && between.all(|line| line.trim().is_empty())
    }
}

struct Step {
    place: String,
    script: String,
    answer: Option<Answer>,
}

struct Answer {
    language: String,
    text: String,
}

impl Answer {
    fn fits(&self, output: &str) -> bool {
        match self.language.as_str() {
            "json" => body_fits(&self.text, output),
            "http" => http_fits(&self.text, &output.replace("\r\n", "\n")),
            _ => text_fits(&self.text, output),
        }
    }
}

/// Each command of a `console` block, with the lines under it.
fn transcript(block: &str) -> Vec<(String, String)> {
    let mut commands: Vec<(String, String)> = Vec::new();
    for line in block.split_inclusive('\n') {
        if let Some(command) = line.strip_prefix("$ ") {
            commands.push((command.to_owned(), String::new()));
            continue;
        }
        let (command, output) = commands.last_mut().expect("a console block starts with `$ `");
        if command.ends_with("\\\n") { command.push_str(line) } else { output.push_str(line) }
    }
    commands
}

fn text_fits(shown: &str, actual: &str) -> bool {
    let [shown, actual] = [shown, actual].map(|text| text.split_whitespace().collect::<Vec<_>>().join(" "));
    let Some((start, shown)) = shown.split_once('…') else { return shown == actual };
    let (middle, end) = shown.rsplit_once('…').unwrap_or(("", shown));
    let inside = actual.strip_prefix(start).and_then(|rest| rest.strip_suffix(end));
    inside.and_then(|inside| middle.split('…').try_fold(inside, |rest, part| Some(rest.split_once(part)?.1))).is_some()
}

fn json_fits(shown: &Value, actual: &Value) -> bool {
    match (shown, actual) {
        (Value::Object(shown), Value::Object(actual)) => {
            shown.iter().all(|(name, shown)| actual.get(name).is_some_and(|actual| json_fits(shown, actual)))
        }
        (Value::Array(shown), Value::Array(actual)) => {
            shown.len() == actual.len() && shown.iter().zip(actual).all(|(shown, actual)| json_fits(shown, actual))
        }
        (Value::String(shown), Value::String(actual)) => {
            text_fits(shown, actual) || [shown, actual].iter().all(|text| DateTime::parse_from_rfc3339(text).is_ok())
        }
        _ => shown == actual,
    }
}

fn body_fits(shown: &str, actual: &str) -> bool {
    let shown = serde_json::from_str(shown).expect(shown);
    serde_json::from_str(actual).is_ok_and(|actual| json_fits(&shown, &actual))
}

fn http_fits(shown: &str, actual: &str) -> bool {
    let [(shown_head, shown_body), (head, body)] =
        [shown, actual].map(|text| text.split_once("\n\n").unwrap_or((text, "")));
    let head = head.to_lowercase();
    shown_head.to_lowercase().lines().all(|shown| head.lines().any(|line| text_fits(shown, line)))
        && (shown_body.is_empty() || body_fits(shown_body, body))
}

/// Runs `setup` and then the pages, all in one shell. Gives all that they printed, or the first step that went wrong.
async fn try_to_follow(folder: &Folder, setup: &str, pages: &[Page]) -> Result<String, String> {
    let mut steps = vec![Step { place: "the setup".to_owned(), script: setup.to_owned(), answer: None }];
    steps.extend(pages.iter().flat_map(Page::steps));
    let mut script = "exec 2>&1\n".to_owned();
    for step in &steps {
        let on_failure = if step.answer.is_some() { "+e" } else { "-e" };
        script += &format!("set {on_failure}\n{}\nprintf '{SEPARATOR}'\n", step.script);
    }

    let printed = run(&mut folder.shell(&script)).await.stdout;

    let mut rest = printed.as_str();
    for Step { place, script, answer } in &steps {
        let (output, later) = rest.split_once(SEPARATOR).ok_or_else(|| format!("{place} failed:\n{script}\n{rest}"))?;
        if let Some(answer) = answer.as_ref().filter(|answer| !answer.fits(output)) {
            return Err(format!("{place} shows:\n{}\nbut the answer is:\n{output}", answer.text));
        }
        rest = later;
    }
    Ok(printed.replace(SEPARATOR, "\n"))
}

pub async fn follow(folder: &Folder, setup: &str, pages: &[Page]) -> String {
    try_to_follow(folder, setup, pages).await.unwrap_or_else(|fault| panic!("{fault}"))
}

#[tokio::test]
async fn a_failed_command_or_a_wrong_answer_would_be_noticed() {
    let json = r#"echo '{"id": "key_1", "used": 5, "data": [1]}'"#;
    let http = r#"printf 'HTTP/1.1 403 Forbidden\r\nx-a: 1\r\n\r\n{"code": "A"}'"#;
    for (command, language, shown, fits) in [
        ("echo a b   c d", "text", "a … c\nd", true),
        ("echo a b c", "text", "a b", false),
        ("echo a b c", "text", "… c … b …", false),
        ("echo no >&2; false", "text", "no", true),
        ("false; echo a", "yaml", "a", false),
        (json, "json", r#"{"id": "key_…", "used": 5}"#, true),
        (json, "json", r#"{"id": "2030-01-31T12:00:00Z"}"#, false),
        (json, "json", r#"{"used": 6}"#, false),
        (json, "json", r#"{"limit": null}"#, false),
        (json, "json", r#"{"data": []}"#, false),
        (http, "http", "HTTP/1.1 403 Forbidden\nX-A: 1\n\n{\"code\": \"A\"}", true),
        (http, "http", "HTTP/1.1 200 OK", false),
        (http, "http", "HTTP/1.1 403 Forbidden\nX-A: 2", false),
        (http, "http", "HTTP/1.1 403 Forbidden\n\n{\"code\": \"B\"}", false),
        ("true", "console", "$ echo \\\n  a\na\n$ true", true),
        ("true", "console", "$ echo a\nb", false),
    ] {
        let text = format!("\n## A\n```sh\n{command}\n```\n\n```{language}\n{shown}\n```\n## B\n```sh\nfalse\n```\n");
        let page = Page { path: "page.md".to_owned(), text }.section("A");

        let followed = try_to_follow(&Folder::empty(), "", &[page]).await;

        assert_eq!(followed.is_ok(), fits, "{command} and {shown}: {followed:?}");
    }
}
