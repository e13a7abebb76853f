//! Writes `docs/commands.md` from the table.

use std::fmt::Write;

use crate::server::command::Command;

const HEAD: &str = "# Commands

<!-- Generated from src/commands. To refresh: UPDATE_DOCS=1 cargo test --lib reference -->

Replies and errors are those of Redis 8.10, apart from what [compatibility.md](compatibility.md) lists.
A command with subcommands also answers `HELP`. Those of loading modules and of
[the missing types](compatibility.md#not-supported) are refused.
";

fn row(command: &Command) -> String {
    let usage = format!(
        "{} {}",
        command.name.replace('|', " ").to_uppercase(),
        command.syntax()
    );
    let categories: Vec<_> = command
        .categories
        .iter()
        .map(|category| category.name())
        .collect();
    format!(
        "| `{}` | {} | {} |\n",
        usage.trim_end().replace('|', "\\|"),
        command.summary,
        categories.join(", ")
    )
}

fn reference() -> String {
    let table = super::table();
    let shown = table.all().iter().filter(|command| {
        command.has_handler()
            && !command.name.ends_with("|help")
            && !command.summary.starts_with("Refused")
    });
    let mut commands: Vec<_> = shown.collect();
    commands.sort_by_key(|command| (command.group, command.name));
    let mut page = HEAD.to_owned();
    for group in commands.chunk_by(|a, b| a.group == b.group) {
        write!(
            page,
            "\n## {}\n\n| Command | What it does | ACL categories |\n|---|---|---|\n",
            group[0].group
        )
        .unwrap();
        page.extend(group.iter().map(|command| row(command)));
    }
    page
}

#[test]
fn the_commands_page_is_current() {
    crate::assert_page_is_current("commands.md", &reference());
}

#[test]
fn every_row_has_a_summary() {
    let table = super::table();
    assert_eq!(
        table
            .all()
            .iter()
            .find(|command| !command.summary.ends_with('.'))
            .map(|command| command.name),
        None
    );
}
