//! Whether a statement is within its author's mandate.

use super::{Case, Judged, require};
use crate::{Annex, Body, Hash, Quarantine, Subject, scope::listed};

/// Section 17, "Mandates". `cited` is the quarantine that the statement acts on.
pub(super) fn check(case: &Case, cited: Option<&Quarantine>) -> Judged<()> {
    let governance = case.history.governance();
    let Some((name, mandate)) = governance.term().mandate_of(case.statement.author()) else { return Ok(()) };
    let beyond = "have another authority sign it, or have the governors amend the mandate";
    let may = |is_allowed: bool, act: &str| -> Judged<()> {
        require!(is_allowed, "mandate", "the mandate of {name} does not let it {act}; {beyond}");
        Ok(())
    };
    let check_subject = |subject: &Subject| {
        require!(
            mandate.covers(subject),
            "mandate",
            "{subject} is outside the mandate of {name} ({}); {beyond}",
            listed(mandate.subjects.iter().flatten())
        );
        Ok(())
    };
    let check_template = |hash: &Hash| -> Judged<()> {
        let template = governance.template(hash).map_or("", |template| &template.name);
        require!(
            mandate.templates.as_ref().is_none_or(|names| names.contains(template)),
            "mandate",
            "the mandate of {name} does not let it hold anything under the template {template}, only under {}; {beyond}",
            listed(mandate.templates.iter().flatten())
        );
        Ok(())
    };
    let body = case.statement.body();
    match body {
        // A reporter who is turned away would let a quiet period run out.
        Body::Violation { .. } => return Ok(()),
        // It only restores what was held before.
        Body::ExceptionEnded { .. } => return Ok(()),
        Body::Issued(issuance) => {
            check_template(&issuance.template)?;
            may(
                mandate.procedure || !matches!(case.statement.annex(), Some(Annex::Procedure(_))),
                "state a procedure",
            )?;
        }
        Body::Widened { .. } | Body::Extended { .. } => {
            may(mandate.extend || matches!(body, Body::Widened { .. }), "extend a quarantine")?;
            cited.map_or(Ok(()), |quarantine| check_template(&quarantine.template))?;
        }
        Body::Classified { .. } => may(mandate.classify, "classify")?,
        Body::Superseded(supersession) => {
            may(mandate.supersede, "supersede").and(check_subject(&supersession.new))?;
            for remedied in &supersession.remedies {
                case.quarantine(remedied)?.issuance().subjects.iter().try_for_each(check_subject)?;
            }
        }
        _ => {}
    }
    let held = cited.into_iter().flat_map(|quarantine| &quarantine.issuance().subjects);
    body.subjects().iter().chain(held).try_for_each(check_subject)
}
