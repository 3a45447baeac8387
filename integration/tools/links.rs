//! Every link in the README and the manual leads to a file, and to a heading in it.

use std::{fs, path::Path};

use crate::harness::project_file;

/// The lines outside fenced blocks.
fn prose(page: &str) -> impl Iterator<Item = &str> {
    page.split("```").step_by(2).flat_map(str::lines)
}

/// The anchor that GitHub gives a heading.
fn anchor(heading: &str) -> String {
    let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    words.chars().filter(|c| c.is_alphanumeric() || "-_".contains(*c)).collect()
}

fn leads_somewhere(page: &Path, link: &str) -> bool {
    let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() { page.to_owned() } else { page.with_file_name(file) };
    let has_heading = |text: String| prose(&text).any(|line| line.starts_with('#') && anchor(line) == wanted);
    if wanted.is_empty() { target.exists() } else { fs::read_to_string(target).is_ok_and(has_heading) }
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let (mut checked, mut broken) = (0, Vec::new());
    for page in super::files_in("docs", "md").into_iter().chain([project_file("README.md")]) {
        let text = fs::read_to_string(&page).unwrap();
        let links = prose(&text).flat_map(|line| line.split("](").skip(1)).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            checked += 1;
            if !leads_somewhere(&page, link) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty() && checked >= 100, "{checked} checked\n{}", broken.join("\n"));
}

#[test]
fn a_broken_link_would_be_noticed() {
    let page = project_file("docs/concepts.md");
    for (link, leads) in [("#holds", true), ("../README.md", true), ("#hold", false), ("nowhere.md", false)] {
        assert_eq!(leads_somewhere(&page, link), leads, "{link}");
    }
}
