"""Hold the spatial modes' masks and deviations against truth, on random simulated scenes.

``python -m benchmarks.random_scenes [WORD ...]`` prints the rows whose names hold all the words.
To look into one scene::

    scene = rebuild("unsteady, C band, points", 3)
    result = scene.solve()
    print(scene.recipe, judge(scene, result))
"""

from benchmarks.random_scenes.rows import ROWS, rebuild
from benchmarks.random_scenes.scoring import Score, judge, score

__all__ = ["ROWS", "Score", "judge", "rebuild", "score"]
