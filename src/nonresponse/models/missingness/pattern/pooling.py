"""Group rare patterns, so that each missingness model has the rows to support its coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nonresponse.data.sample import Sample
from nonresponse.findings import note
from nonresponse.formula.working import WorkingModel
from nonresponse.prose import listing, plural

ROWS_PER_COEFFICIENT = 3


@dataclass(frozen=True)
class Pool:
    """Patterns that share one model, which may not use the variables `missing`."""

    members: tuple[int, ...]
    missing: frozenset[str]
    intercept_only: bool = False

    def label(self, sample: Sample) -> str:
        missing = [sample.label(sample.patterns[r].missing) for r in self.members]
        return missing[0] if len(missing) == 1 else " | ".join(missing)


def pool_patterns(sample: Sample, model: WorkingModel, min_rows: float | None) -> list[Pool]:
    """Merge the smallest short pool with the partner that costs fewest rows times variables.

    A pool that has enough rows never gives up a variable. A short one that finds no partner keeps
    only its intercept.
    """
    patterns, names = sample.patterns, list(sample.variables)
    members = [[r] for r in range(len(patterns))]
    unobserved = [pattern.missing for pattern in patterns]
    counts = np.array([pattern.count for pattern in patterns])

    def is_short(g: int) -> bool:
        size = model.size(unobserved[g])
        if min_rows is not None:
            return bool(size > 1 and counts[g] < min_rows)
        needed = 0 if size == 1 or model.saturated(unobserved[g]) else ROWS_PER_COEFFICIENT * size
        return bool(counts[g] < needed)

    free = np.array([not model.explicit(missing) for missing in unobserved])
    short = free & [is_short(g) for g in range(len(patterns))]
    excluded = np.array(
        [[name in missing for name in names] for missing in unobserved], dtype=float
    )
    stranded = set()
    while short.any():
        g = int(np.argmin(np.where(short, counts, np.inf)))
        shared = excluded @ excluded[g]
        we_lose, they_lose = excluded.sum(axis=1) - shared, excluded[g].sum() - shared
        allowed = free & (short | (they_lose == 0))
        allowed[g] = short[g] = free[g] = False
        if not allowed.any():
            stranded.add(g)
            continue
        h = int(np.argmin(np.where(allowed, counts[g] * we_lose + counts * they_lose, np.inf)))
        members[h], members[g] = members[h] + members[g], []
        unobserved[h] |= unobserved[g]
        excluded[h] = np.maximum(excluded[h], excluded[g])
        counts[h] += counts[g]
        short[h] = is_short(h)
    return [
        Pool(tuple(sorted(m)), unobserved[g], g in stranded) for g, m in enumerate(members) if m
    ]


def describe_pools(sample: Sample, pools: Sequence[Pool]) -> None:
    """Note what was pooled or simplified: in full if it is little, and otherwise in counts."""

    def rows(pool: Pool) -> float:
        return sum(sample.patterns[r].count for r in pool.members)

    def brief(pool: Pool) -> str:
        each = [sample.patterns[r] for r in pool.members]
        return listing([f"{sample.label(p.missing)} ({p.count:,.0f})" for p in each], 3, "; ")

    merged = [pool for pool in pools if len(pool.members) > 1]
    if len(merged) == 1:
        note(
            f"Pooled: because some are rare, {len(merged[0].members)} patterns share a missingness "
            f"model that does not use {sample.label(merged[0].missing)}. They are missing "
            f"{brief(merged[0])}."
        )
    elif merged:
        kept = [len(sample.variables) - len(pool.missing) for pool in merged]
        span = f"{min(kept)} to {max(kept)}" if min(kept) < max(kept) else str(kept[0])
        note(
            f"Pooled: because some are rare, {sum(len(pool.members) for pool in merged)} patterns "
            f"({plural(sum(map(rows, merged)), 'row')}) share {len(merged)} missingness models, "
            f"which keep {span} of the {len(sample.variables)} variables.",
            "fit.models lists them.",
        )
    for pool in pools:
        if pool.intercept_only:
            note(
                f"Simplified: the {plural(rows(pool), 'row')} missing {brief(pool)} cannot support "
                "a missingness model, so their probability is taken as constant."
            )
