from shrinkage._typing import Floats, Ints

def sum_partitions(
    log_cohesion: Floats, log_total: Floats, n_clusters: Floats, start: int, stop: int
) -> None: ...
def draw_clusters(
    log_cohesion: Floats, log_total: Floats, subsets: Ints, uniforms: Floats, out: Ints
) -> None: ...
