"""Where nodes go on the page, for the plots and the report alike."""

import numpy as np
from jaxtyping import Bool, Float, Int

# Each view's horizontal and vertical coordinate, and what lies at its left and right edge.
VIEWS = {
    "axial": ([0, 1], "L", "R"),
    "sagittal": ([1, 2], "P", "A"),
    "coronal": ([0, 2], "L", "R"),
}


def circle(nodes: int, groups: Int[np.ndarray, " p"] | None = None) -> Float[np.ndarray, "p 2"]:
    """Points on the unit circle, clockwise from the top, those of one group side by side."""
    places = np.arange(nodes) if groups is None else groups.argsort(kind="stable").argsort()
    angles = 2 * np.pi * (places + 0.5) / nodes
    return np.stack([np.sin(angles), np.cos(angles)], axis=1)


def spring(adjacency: Bool[np.ndarray, "p p"], steps: int = 250) -> Float[np.ndarray, "p 2"]:
    """Fruchterman and Reingold's layout in the unit disc, the same on every call."""
    nodes = len(adjacency)
    # A sunflower spiral has no symmetry for the forces to get caught in.
    index = np.arange(nodes)
    points = (np.sqrt(index + 0.5) * np.exp(2.4j * index)).astype(np.complex64)
    # Dividing by the degree keeps a dense graph from collapsing into a knot.
    stiffness = adjacency.astype(np.float32) / max(1.0, float(adjacency.sum()) / nodes / 2)
    for largest_move in np.geomspace(0.3 * np.sqrt(nodes), 0.01, steps):
        offsets = points[:, None] - points[None, :]
        distances = np.maximum(np.abs(offsets), 1e-3)
        forces = (offsets * (distances**-2 - stiffness * distances)).sum(axis=1)
        forces -= 0.6 * points  # gravity holds the components together
        points += forces * np.minimum(0.3, largest_move / np.maximum(np.abs(forces), 1e-9))
    points -= points.mean()
    points /= np.abs(points).max() or 1
    return np.stack([points.real, points.imag], axis=1).astype(float)


def outline(points: Float[np.ndarray, "p 2"]) -> Float[np.ndarray, "corners 2"]:
    """A smooth convex curve around ``points``, at a small distance."""
    extent = np.ptp(points, axis=0).max() or 1.0
    directions = circle(180)
    reach = directions @ points.T / (0.06 * extent)
    # The soft maximum rounds off the corners of the convex hull.
    shares = np.exp(reach - reach.max(axis=1, keepdims=True))
    return shares @ points / shares.sum(axis=1, keepdims=True) + 0.125 * extent * directions


def chords(
    starts: Float[np.ndarray, "edges 2"], ends: Float[np.ndarray, "edges 2"]
) -> Float[np.ndarray, "edges points 2"]:
    """Arcs between points of the unit circle, bowed inward so that the shortest still show."""
    pull = 0.88 - 0.36 * np.linalg.norm(starts - ends, axis=1)[:, None, None]
    along = np.linspace(0, 1, 25)[None, :, None]
    start_share = (1 - along) ** 3 + 3 * (1 - along) ** 2 * along * pull
    end_share = along**3 + 3 * along**2 * (1 - along) * pull
    return start_share * starts[:, None] + end_share * ends[:, None]
