"""The linear rules: growth of time and memory."""

from measure import in_fresh_process

RULES = [
    "JamesStein(y, se).fit()",
    "JamesStein(y, se).fit(limit=0.9)",
    "JamesStein(y, se, blocks=np.arange(len(y)) % 10).fit()",
    "EfronMorris(y, se).fit()",
    "SURE(y, se, target='mean').fit()",
    "SURE(y, se).fit()",
    "SURE(y, se, target='mean', monotone=True).fit()",
    "SURE(y, se, monotone=True).fit()",
    "GroupLinear(y, se).fit()",
    "GroupLinear(y, se, bins='sure').fit()",
    "DoubleShrinkage.from_summary(y, 2 * se, 4).fit()",
]


def growth(rule, sizes):
    (small, _, _), (large, megabytes, _) = (
        in_fresh_process(f"y, se = units({n})", f"sh.{rule}.conf_int()", repeats=3) for n in sizes
    )
    print(f"| `{rule}` | {small:.2f} | {large:.2f} | {large / small:.1f} | {megabytes:.0f} |")


if __name__ == "__main__":
    print("| Rule | 100,000 units, s | 1,000,000, s | Ratio | Peak MB |")
    for rule in RULES:
        growth(rule, (100_000, 1_000_000))
    print("| Rule | 2,000 units, s | 20,000, s | Ratio | Peak MB |")
    growth("GroupLinear(y, se, bins='dynamic').fit()", (2_000, 20_000))
