//! One part of a bill of materials.

use super::{Dependency, Origin};
use crate::{
    Result,
    lists::{List, Place},
};

const LABEL_BYTES_MAX: usize = 512;

#[derive(Default)]
pub(super) struct Component<'a> {
    pub line: usize,
    pub name: Option<&'a str>,
    pub version: Option<&'a str>,
    /// Its package URLs.
    pub urls: Vec<&'a str>,
    pub digests: Vec<(&'a str, &'a str)>,
}

impl Component<'_> {
    /// `is_product` is for what the file describes.
    pub fn add_to(mut self, is_product: bool, list: &mut List) -> Result<()> {
        let label = format!("{} {}", self.name.unwrap_or("a component"), self.version.unwrap_or_default());
        let mut origins = Vec::from_iter(self.urls.iter().map(|url| url.parse().map(Origin::Registry)));
        origins.extend(origins.is_empty().then(|| Ok(Origin::Elsewhere("it has no package URL".into()))));
        let label = &label[..label.floor_char_boundary(LABEL_BYTES_MAX)];
        origins.into_iter().try_for_each(|origin| {
            let place = Place { part: Some(label.trim_end().into()), line: Some(self.line) };
            let digests = std::mem::take(&mut self.digests);
            match origin {
                Err(problem) => list.reject(place, &problem.into()),
                Ok(origin) if is_product => {
                    Dependency { place, origin, version: self.version, digests }.add_as_own(list)
                }
                Ok(origin) => Dependency { place, origin, version: self.version, digests }.add_to(list),
            }
        })
    }
}
