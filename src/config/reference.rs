//! Generates docs/settings.md from the tables, and checks that the page is current.

use super::inert::Inert;
use super::setting::{Flag, VALKEY_NAMES};
use super::{Config, Setting};

const INTRODUCTION: &str = r#"# Settings

<!-- Generated from src/config. To refresh: UPDATE_DOCS=1 cargo test --lib reference -->

    aeon-server [--check] [file] [--name value ...] [-]

Settings come from the file, then from standard input if `-` is given, then from the options.
`CONFIG SET` changes them on a running server, and `CONFIG REWRITE` writes them back to the file.
Lines in the environment variable `AEON_DEFAULTS` are read before the file, and so act as other defaults.
With `--check`, Aeon only [reports whether it would start](migration.md#check-first).

## The file

A line is a name and its value, quoted if it holds spaces. Names and keywords may be in any letter
case. A file may be UTF-8 or UTF-16, with any line endings, and up to 64 MB. A size takes a unit: `k`,
`m` and `g` are powers of 1000, `kb`, `mb` and `gb` of 1024.

A `#` starts a comment at the start of a line, and after a complete value. Where Redis would take it
as a value, as in `requirepass #secret`, it stays one. On a `user` line, put a space after it.

| Only in a file or an option | Meaning |
|---|---|
| `include <path>` | Reads other files. Wildcards are allowed; a relative path starts from `dir`. |
| `user <name> <rule> ...` | Defines an ACL user. |
| `rename-command <old> <new>` | Renames a command, or removes it if the new name is `""`. |

`loadmodule` is taken only for [the modules that Redis 8 bundles](json-and-bloom.md#coming-from-redis). For any other it
stops the start, as `sentinel` does.
"#;

fn table(rows: &[Setting]) -> String {
    let mut table = String::from("| Name | Default | Accepts | Meaning |\n|---|---|---|---|\n");
    for setting in rows {
        let valkey = VALKEY_NAMES
            .iter()
            .filter(|(_, redis)| *redis == setting.name);
        let names = setting.names().chain(valkey.map(|(name, _)| *name));
        let names = names
            .map(|name| format!("`{name}`"))
            .collect::<Vec<_>>()
            .join(", ");
        let default = if setting.default.is_empty() {
            "\"\""
        } else {
            setting.default
        };
        let notes = setting.flags.iter().map(|flag| match flag {
            Flag::Immutable => " Start-up only.",
            Flag::Protected => " Protected.",
            Flag::NotWhileLoading | Flag::Sensitive | Flag::Hidden => "",
        });
        let meaning = setting.summary.to_owned() + &notes.collect::<String>();
        table += &format!(
            "| {names} | `{default}` | {} | {meaning} |\n",
            setting.accepts
        );
    }
    table
}

fn reference() -> String {
    format!(
        "{INTRODUCTION}\n## Settings in effect\n\n\
         Changing a protected setting on a running server needs `enable-protected-configs`.\n\n{}\n\
         ## Settings with no effect\n\n\
         These are accepted and kept, so that existing files and tools work. Those that accept only\n\
         their default switch on something that Aeon lacks; any other value is refused.\n\n{}",
        table(&Config::rows()),
        table(&Inert::rows()),
    )
}

#[test]
fn the_settings_page_is_current() {
    crate::assert_page_is_current("settings.md", &reference());
}
