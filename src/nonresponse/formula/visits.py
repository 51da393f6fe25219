"""A formula for long data, rewritten in the variables of each visit."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from nonresponse.data.long import WideFrame
from nonresponse.formula import syntax
from nonresponse.formula.expression import Expression, resolve
from nonresponse.formula.terms import Term, Terms


class Subjects(WideFrame):
    """Long data with a row for each subject, and the terms to match."""

    def widen(self, terms: Terms, scope: Mapping[str, Any]) -> Terms:
        """Each term once for every visit. Factors that the visit decides are left out."""
        found: dict[Term, None] = {}
        for term in terms.terms:
            for t in self.chronology:
                factors = [self._factor_at(factor, t, scope) for factor in term]
                found[tuple(factor for factor in factors if factor)] = None
        return replace(terms, terms=tuple(term for term in found if term))

    def _factor_at(self, factor: Expression, t: int, scope: Mapping[str, Any]) -> Expression | None:
        names = {name: self.at(name, t) for name in factor.variables}
        if None in names.values():
            return None
        if factor.source is None:
            return Expression.column(str(names[factor.name]))

        def rename(word: re.Match[str]) -> str:
            name = syntax.name_of(word[0])
            return word[0] if names.get(name, name) == name else syntax.mask_name(str(names[name]))

        source = re.sub(r"(?<![\w.])\w+(?![\w(])", rename, factor.source)
        return resolve(source, self, scope, "a working model")
