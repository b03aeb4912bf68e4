"""Section 17, "Mandates": whether an authority kept within its own."""

from . import annexes, bodies
from .entries import Statement
from .failure import require
from .state import State
from .subjects import Form, Subject


def check_mandate(state: State, statement: Statement) -> None:
    mandate = state.settings.mandates.get(state.policy.holder(statement.author) or "")
    if mandate is None or isinstance(statement.body, bodies.ExceptionEnded):
        return
    subjects: tuple[Subject, ...] = ()
    template, permitted = None, True
    match body := statement.body:
        case bodies.Issued():
            subjects, template = body.subjects, body.template
            permitted = mandate.procedure or not isinstance(statement.annex, annexes.Procedure)
        case bodies.Classified():
            subjects, permitted = (body.subject,), mandate.classify
        case bodies.Superseded():
            remedied = (subject for each in body.remedies for subject in state.cited(each).subjects)
            subjects, permitted = (body.old, body.new, *remedied), mandate.supersede
        case _ if isinstance(body, bodies.AboutQuarantine):
            quarantine = state.cited(body.quarantine)
            subjects = quarantine.subjects
            template = quarantine.template if isinstance(body, bodies.Widened | bodies.Extended) else None
            permitted = mandate.extend or not isinstance(body, bodies.Extended)
    if mandate.subjects is not None:
        covered = all(mandate.subjects & _words_that_cover(each) for each in subjects)
        require(covered, "mandate", "a subject is outside its author's mandate")
    if mandate.templates is not None and template is not None:
        _, name = state.templates[template]
        require(name in mandate.templates, "mandate", "the template is outside its author's mandate")
    require(permitted, "mandate", "its author's mandate does not permit it")


def _words_that_cover(subject: Subject) -> set[str]:
    match subject.form:
        case Form.FILE:
            return {"digest"}
        case Form.PACKAGE | Form.RANGE:
            return {"pkg", subject.text.removeprefix("range:").partition("/")[0]}
    return {subject.form.name.lower()}
