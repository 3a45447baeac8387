//! `tollgate test`: runs each test in the policies, and compares its verdict with the one expected.

use super::{
    simulation::{Report, Simulator},
    terminal::{self, counted, escaped},
};
use crate::{
    config::{Loaded, Problems, process_environ},
    domain::Keyword,
    policy::case::{self, Expectation},
};

const NO_TESTS: &str = "the policies have no `tests:`
Add some to a policy, such as:
tests:
  - {name: a large payment is refused, request: POST /pay, body: {amount: 150}, expect: {verdict: LIMIT_EXCEEDED}}";

pub async fn run(loaded: Loaded, filter: Option<&str>) -> Result<(), String> {
    let simulator = Simulator::new(loaded);
    let filter = filter.unwrap_or_default().to_lowercase();
    let mut problems = Problems::default();
    let (mut passed, mut failed) = (0, 0);

    for document in simulator.config.policy_files.documents(&process_environ, &mut problems) {
        for test in case::cases(&document, &mut problems) {
            if ![&test.name, document.name()].iter().any(|text| text.to_lowercase().contains(&filter)) {
                continue;
            }
            let (differences, steps) = match simulator.run(&test.scenario).await {
                Ok(report) => (differences(&test.expect, &report), report.to_string()),
                Err(cause) => (vec![cause], String::new()),
            };
            if differences.is_empty() {
                passed += 1;
                terminal::print(&format!("ok    {}\n", escaped(&test.name)))?;
            } else {
                failed += 1;
                let cause = document.problem(&test.place, differences.join("; "));
                let details: String = steps.lines().map(|line| format!("        {line}\n")).collect();
                let [name, cause] = [test.name, cause.to_string()].map(|text| escaped(&text));
                terminal::print(&format!("FAIL  {name}\n      {cause}\n{details}"))?;
            }
        }
    }
    match (passed, failed) {
        _ if !problems.is_empty() => Err(problems.to_string()),
        (0, 0) if filter.is_empty() => Err(NO_TESTS.to_owned()),
        (0, 0) => {
            Err(format!("no test has `{filter}` in its name or file\nRun `tollgate test` alone to see every name."))
        }
        (_, 0) => terminal::print(&format!("{} passed\n", counted(passed, "test"))),
        _ => Err(format!("{failed} of {} failed", counted(passed + failed, "test"))),
    }
}

fn differences(expect: &Expectation, report: &Report) -> Vec<String> {
    fn text(value: Option<impl ToString>) -> Vec<String> {
        value.iter().map(ToString::to_string).collect()
    }
    let reasons = report.refusal.iter().chain(&report.shadowed).map(|refusal| refusal.reason().to_owned());
    let route = report.rules.as_ref().map(|rules| &rules.route.label);
    let compared = [
        ("verdict", text(Some(&*expect.verdict)), text(Some(report.verdict()))),
        ("reason", text(expect.reason.as_deref()), reasons.collect()),
        ("route", text(expect.route.as_deref()), text(route)),
        ("environment", text(expect.environment.as_deref()), text(report.environment)),
        ("amount", text(expect.amount.as_deref()), text(report.amount)),
        ("credits", text(expect.credits.as_deref()), text(report.credits)),
        ("lookup", text(expect.lookup.as_deref()), text(Some(report.lookup.as_deref().unwrap_or("none")))),
        ("hold", text(expect.hold.as_deref()), text(Some(report.hold.map_or("none", Keyword::as_str)))),
        ("spent_today", text(expect.spent_today.as_deref()), text(Some(report.spent_today))),
    ];
    let difference = |(key, expected, found): (&str, Vec<String>, Vec<String>)| {
        let expected = expected.first().filter(|wanted| !found.iter().any(|one| one.eq_ignore_ascii_case(wanted)))?;
        let found = if found.is_empty() { "none".to_owned() } else { found.join(" and ") };
        Some(format!("expected {key} {expected}, got {found}"))
    };
    compared.into_iter().filter_map(difference).collect()
}
