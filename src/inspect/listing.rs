//! Quarantines, filtered and paged, newest first.

use std::ops::ControlFlow;

use lazaret_format::{Body, Issuance, Kind, Quarantine, Subject, Timestamp, fold_word};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{
    QuarantineView, case_of, find_quarantine,
    subject::{holds_at, lineages_of, with_versions},
};
use crate::{
    Error, Result,
    env::dates,
    ledger::log::{Log, Order},
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum State {
    #[default]
    Standing,
    Lifted,
    /// Standing, with its procedure met.
    Due,
    All,
}

/// Which quarantines to list.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct QuarantineFilter {
    /// `standing` by default.
    #[param(inline)]
    pub state: Option<State>,
    /// Only those on this subject in any spelling, its package or its recorded classes. For a whole package,
    /// also those on its versions. Several subjects go on lines of their own.
    pub subject: Option<String>,
    pub issuer: Option<String>,
    pub case: Option<String>,
    /// Words that the reason must all have, in any order and any case.
    pub text: Option<String>,
    /// The name of a template.
    pub release: Option<String>,
    /// Issued at or after this date or time.
    pub since: Option<String>,
    pub until: Option<String>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
    pub limit: Option<usize>,
}

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct QuarantinePage {
    pub quarantines: Vec<QuarantineView>,
    /// What may be left out, if this is a copy of the ledger that has no fresh head.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stale: Option<String>,
    /// The cursor of the next page, if there is one.
    pub next: Option<String>,
}

pub(super) fn parse_lines(names: &str) -> Result<Vec<Subject>> {
    Ok(names.trim().split('\n').map(str::parse).collect::<Result<_, _>>()?)
}

impl QuarantineFilter {
    pub fn subjects(&self) -> Result<Option<Vec<Subject>>> {
        self.subject.as_deref().map(parse_lines).transpose()
    }

    pub fn page(&self, log: &dyn Log, now: Timestamp) -> Result<QuarantinePage> {
        let span = dates::parse_between(self.since.as_deref(), self.until.as_deref())?;
        let state = self.state.unwrap_or_default();
        let issuer = self.issuer.as_deref().map(fold_word).transpose()?;
        let release = self.release.as_deref().map(fold_word).transpose()?;
        let case = self.case.as_deref().map(fold_word).transpose()?;
        let words =
            Vec::from_iter(self.text.iter().flat_map(|text| text.split_whitespace()).map(str::to_lowercase));
        let is_about = |issuance: &Issuance| {
            let has_words = |reason: String| words.iter().all(|word| reason.contains(word));
            (case.is_none() || case_of(issuance) == case)
                && (words.is_empty() || has_words(issuance.reason.to_lowercase()))
        };
        let mut page = QuarantinePage::default();
        let mut offer = |quarantine: &Quarantine| -> Result<ControlFlow<()>> {
            let is_in_state = match state {
                State::Standing => holds_at(quarantine, now),
                State::Due => quarantine.is_standing(),
                State::Lifted => !quarantine.is_standing(),
                State::All => true,
            };
            if !is_in_state || !is_about(quarantine.issuance()) || !span.contains(&quarantine.event().time())
            {
                return Ok(if quarantine.event().time() < *span.start() {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                });
            }
            let view = QuarantineView::of(log, quarantine, now)?;
            let is_wanted = (state != State::Due || view.missing.is_empty())
                && issuer.as_ref().is_none_or(|issuer| fold_word(&view.issuer).as_ref() == Ok(issuer))
                && release.as_ref().is_none_or(|release| view.release == *release);
            if is_wanted && Some(page.quarantines.len()) == self.limit {
                page.next = Some((view.index + 1).to_string());
                return Ok(ControlFlow::Break(()));
            }
            page.quarantines.extend(is_wanted.then_some(view));
            Ok(ControlFlow::Continue(()))
        };
        let end = self.cursor.as_deref().map_or(Ok(u64::MAX), str::parse).map_err(|_| bad_cursor())?;
        if let Some(subjects) = self.subjects()? {
            let lineages = lineages_of(log, &with_versions(log, &subjects)?)?;
            let found: std::collections::BTreeMap<_, _> = lineages
                .iter()
                .flat_map(|lineage| lineage.quarantines())
                .map(|found| (found.event().index(), found))
                .collect();
            for (_, quarantine) in found.range(..end).rev() {
                if offer(quarantine)?.is_break() {
                    break;
                }
            }
        } else {
            log.scan(0..end, &[Kind::Issued], Order::NewestFirst, &mut |entry| match entry.body() {
                Body::Issued(issuance) if !is_about(issuance) => Ok(ControlFlow::Continue(())),
                _ => offer(&find_quarantine(log, entry.citation().into())?),
            })?;
        }
        Ok(page)
    }
}

pub(super) fn bad_cursor() -> Error {
    Error::input("the cursor is malformed; pass the `next` of the page before")
}
