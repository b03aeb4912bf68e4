//! PHP's `composer.lock`.

use super::{Dependency, FROM_PATH, misshapen, reject_line};
use crate::{
    Result,
    lists::{List, document},
};

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    let lock = document::json(text)?;
    if !lock["packages"].is_list() {
        return Err(misshapen("a composer.lock"));
    }
    lock.all("packages").chain(lock.all("packages-dev")).try_for_each(|package| {
        match package["name"].text() {
            None => reject_line(package.line, "a package without a name", list),
            Some(name) if package["dist"]["type"].is("path") => {
                list.pass_over(package.place(name), FROM_PATH)
            }
            Some(name) => Dependency::named(package.place(name), "composer", name, package["version"].text())
                .add_to(list),
        }
    })
}
