//! Real shells load the output of `tollgate completions`, and complete with it.

use super::{folder::Folder, manual::read};
use crate::harness::*;

/// What is typed before Tab, and what must then be offered.
const CASES: [(&str, &str); 4] = [
    ("tollgate ser", "serve"),
    ("tollgate admin ceiling-requests app", "approve"),
    ("tollgate admin payments --request-", "--request-id"),
    ("tollgate init --api ady", "adyen"),
];

async fn offers(shell: &str, script: &str, typed: &str) -> Vec<String> {
    let folder = Folder::empty().with("script", script);
    let mut command = folder.shell(&format!("{shell} ./script"));
    let output = run(command.env("TYPED", typed).env("HOME", folder.path())).await.succeeded().stdout;
    output.split_whitespace().map(str::to_owned).collect()
}

/// In `script`, `LOAD` stands for the line that the manual gives for this shell.
async fn assert_completes(shell: &str, script: &str) {
    let (page, name) = (read("docs/commands.md"), shell.split(' ').next().unwrap());
    let load = page.split('`').find(|span| span.contains(&format!("tollgate completions {name}"))).unwrap();
    let script = &script.replace("LOAD", &load.replace("\\|", "|"));
    for (typed, expected) in CASES {
        let offered = offers(shell, script, typed).await;
        assert!(offered.iter().any(|word| word.trim_end_matches('=') == expected), "{shell}: {typed}: {offered:?}");
    }
}

#[tokio::test]
async fn bash_completes() {
    let script = r#"
        LOAD
        read -ra COMP_WORDS <<< "$TYPED"
        COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
        function=$(complete -p tollgate | sed 's/.*-F \([^ ]*\).*/\1/')
        "$function" tollgate "${COMP_WORDS[COMP_CWORD]}" "${COMP_WORDS[COMP_CWORD - 1]}"
        echo "${COMPREPLY[@]}""#;
    assert_completes("bash", script).await;
}

/// zsh completes only in its line editor. So a second zsh gets the keys on a pseudo-terminal, and saves the line.
#[tokio::test]
async fn zsh_completes() {
    let script = r#"
        print -r -- '
            autoload -U compinit && compinit -u -D
            LOAD
            save() { print -r -- $BUFFER > line; exit }
            zle -N save && bindkey @ save
            PS1=ready' > .zshrc
        zmodload zsh/zpty
        zpty inner "ZDOTDIR=$PWD TERM=xterm zsh -d -i"
        zpty -r inner screen '*ready*'
        zpty -w -n inner "$TYPED"$'\t@'
        zpty -r inner > /dev/null
        cat line"#;
    assert_completes("zsh -f", script).await;
}

#[tokio::test]
async fn fish_completes() {
    assert_completes("fish --no-config", "LOAD; complete --do-complete $TYPED").await;
}
