//! Prints Cedar's decisions a second: one `permit`, one `forbid` for a group, half of the requests refused.

use std::{collections::HashSet, error::Error, hint::black_box, time::Instant};

use cedar_policy::{Authorizer, Context, Decision, Entities, Entity, EntityUid, PolicySet, Request};

const HELD: usize = 100_000;
const ROUNDS: usize = 5;

fn main() -> Result<(), Box<dyn Error>> {
    let policies: PolicySet =
        r#"permit(principal, action, resource); forbid(principal, action, resource in Group::"held");"#
            .parse()?;
    let uid = |text: String| text.parse::<EntityUid>();
    let group = uid(r#"Group::"held""#.into())?;
    let (mut held, mut requests) = (Vec::new(), Vec::new());
    for number in 0..2 * HELD {
        let artifact = uid(format!(r#"Artifact::"{number:064x}""#))?;
        if number % 2 == 0 {
            held.push(Entity::new_no_attrs(artifact.clone(), HashSet::from([group.clone()])));
        }
        requests.push(Request::new(
            uid(r#"User::"runner""#.into())?,
            uid(r#"Action::"execute""#.into())?,
            artifact,
            Context::empty(),
            None,
        )?);
    }
    let (entities, authorizer) = (Entities::from_entities(held, None)?, Authorizer::new());
    let mut best = 0.0_f64;
    for _ in 0..ROUNDS {
        let started = Instant::now();
        let is_refused = |request: &&Request| {
            black_box(authorizer.is_authorized(request, &policies, &entities)).decision() == Decision::Deny
        };
        assert_eq!(requests.iter().filter(is_refused).count(), HELD);
        best = best.max(requests.len() as f64 / started.elapsed().as_secs_f64());
    }
    println!("{best}");
    Ok(())
}
