//! MODULE. Clients look in its list to learn that a server has JSON and Bloom filters.

use super::prelude::*;
use crate::config::{BUILT_IN_MODULES, MODULE_VERSION};

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", category: None, commands: &[
    container("module", &[
        command("list", 2, |call| Ok(write_list(call.reply))).flags(&[Admin, NoScript]).tips(&[UNORDERED])
            .about("Lists the modules whose commands are built in."),
        no_modules("load path [arg ...]", -3),
        no_modules("loadex path [CONFIG name value ...] [ARGS arg [arg ...]]", -3),
        no_modules("unload name", 3),
    ]).about("Modules. Aeon loads none."),
]};

const fn no_modules(usage: &'static str, arity: isize) -> Command {
    command(usage, arity, |_| {
        Err(AdminError::Unsupported("modules").into())
    })
    .flags(&[Admin, NoScript, NoAsyncLoading, Protected])
    .about("Refused: Aeon does not support modules.")
}

pub fn write_list(reply: &mut Reply) -> Replied {
    let header = reply.array(BUILT_IN_MODULES.len());
    BUILT_IN_MODULES.iter().fold(header, |_, (name, _)| {
        reply.map(4);
        reply.field("name").bulk(name);
        reply.field("ver").integer(MODULE_VERSION);
        reply.field("path").bulk("");
        reply.field("args").array(0)
    })
}

/// For COMMAND LIST.
pub fn provides(module: &[u8], command: &Command) -> bool {
    let is_its =
        |&(name, group): &(&str, &str)| name.as_bytes() == module && group == command.group;
    BUILT_IN_MODULES.iter().any(is_its)
}
