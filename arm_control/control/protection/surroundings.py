"""The controller's collision worlds, in which obstacles are moved with no world being built."""

import math
from collections.abc import Callable

import numpy as np

from arm_control.control.protection.track import LONGEST_GAP, Track
from arm_control.geometry.scenes.obstacles import FARTHEST, Obstacle
from arm_control.geometry.scenes.scene import EMPTY, Key, Scene
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import transform
from arm_control.model.scales import SIGMAS

# An obstacle is left out of a world by putting it here, which keeps the pairs as they are.
_AWAY = transform(translation=(0, 0, 3 * FARTHEST))
_LOCATING_PERIOD = 0.04  # The time between two looks at a simulator's poses, in s.
# The shares of the margin by which a slow obstacle may be off, for the barrier and for plans.
_BARRIER_SLACK = 1 / 8
_PLANNING_SLACK = 1 / 2


class Surroundings:
    """The obstacles as they are now, from the scenes that a controller has been given.

    An obstacle that is passing will be gone by the time that a plan gets there. So plans ignore it,
    and the arm gives way to it instead. Until something moves, the three worlds are one.

    An obstacle that a scene leaves out is gone at once for plans. But a camera may only have missed
    it, so its track is kept, and the arm gives way to it for as long as to one that is not sighted.

    Attributes:
        world: The world with every obstacle where it is at the last step, and with its velocity.
        standing: The world without the obstacles that are passing.
        planning: A copy of ``standing`` that never changes, and is replaced when it is outdated.
        passing: Rows of a pair of ``world`` and the index of its passing obstacle, by obstacle.
        velocities: The velocity of each obstacle, in m/s, shape (obstacles, 3).
        shifts: A count of the changes of ``standing``.
    """

    def __init__(self) -> None:
        self._scene = EMPTY
        self._tracks: dict[Key, Track] = {}
        self._missing: dict[Key, float] = {}  # When each track's obstacle left the scene, in s.
        self._t = math.nan  # The time of the last step, in s.
        self._period = 0.0  # The time between the last two steps, in s.
        self._located = -math.inf  # The time of the last look at a simulator's poses, in s.
        self.shifts = 0
        self.set_world(None)

    def set_world(self, world: World | None) -> None:
        """Take a world that has been built. Its obstacles go to where they were last seen."""
        self._built = self.world = self.standing = self.planning = world
        scene = world.scene if world else EMPTY
        self.velocities = np.zeros((len(scene), 3))
        self.passing = np.zeros((0, 2), np.int64)
        self._passing = frozenset[int]()
        self._placed: dict[int, Array] = {}  # The poses that plans should have for those moved.
        self._guarded: dict[int, Array] = {}  # The poses of the obstacles moved in ``standing``.
        self._planned: dict[int, Array] = {}  # The poses of those moved in ``planning``.
        self._active = set(self._tracks)  # The tracks that the worlds have yet to follow.
        self._refresh()

    def fits(self, scene: Scene) -> bool:
        """Return whether the worlds have the solids of a scene, wherever it has them."""
        if not self._built:
            return False
        built = self._built.scene
        if len(scene) < len(built) and scene.keyed.keys() < built.keyed.keys():
            # What a camera watches may soon be back, so it keeps its place in the worlds.
            watched = {
                key
                for key, track in self._tracks.items()
                if track.watched and track.obstacle.is_same_thing(built.keyed.get(key))
            }
            kept = (k for k in built.keyed if k in scene.keyed or k in watched)
            obstacles = (scene.keyed.get(key, built.keyed[key]) for key in kept)
            scene = Scene(obstacles, hand=scene.hand, rules=scene.rules)
        return built.differs_only_in_poses(scene)

    def see(self, scene: Scene) -> bool:
        """Take the poses and velocities of a scene's obstacles.

        Returns:
            Whether the worlds now stand for the scene, so that none has to be built for it.
        """
        before, self._scene = self._scene, scene
        moved = list[Key]()
        lost = self._note_missing(before) if scene.keyed.keys() != before.keyed.keys() else []
        for key, obstacle in scene.keyed.items():
            old = before.keyed.get(key)
            returns = self._missing.pop(key, None) is not None
            if obstacle is scene.held:
                self._tracks.pop(key, None)
            elif returns:
                if not obstacle.is_same_thing(self._tracks[key].obstacle):
                    self._tracks[key] = Track()
                self._tracks[key].see(obstacle, self._t + self._period)
                moved.append(key)
            elif obstacle is not old and self._sight(key, obstacle, old):
                moved.append(key)
        self._active.update(moved, lost)
        if moved or lost:
            self._refresh()
        if not (self.world and self.fits(scene)):
            return False
        # The arm has no pairs with what it stands on, so a change in that takes a new world.
        world = self.world
        return not any(
            world.stood_on(index) or (index not in self._passing and world.touches_base(index))
            for index in (world.scene.indices[key] for key in moved)
        )

    def take_over(self, other: "Surroundings") -> None:
        """Carry on with what another has found of the same scene."""
        self._tracks = dict(other._tracks)
        self._missing = dict(other._missing)
        self._t = other._t
        self._period = other._period
        self._active = set(self._tracks)
        self._refresh()

    def update(self, t: float) -> None:
        """Move the obstacles on to the time ``t`` of a step, in s."""
        before, self._t = self._t, t
        self._period = t - before if t >= before else 0.0
        if not self._tracks:
            return
        if t < before:
            for track in self._tracks.values():
                track.rewind()
            self._active = set(self._tracks)
            self._located = -math.inf
        if t < before or t >= self._due or math.isnan(before):
            for key in self._active & self._tracks.keys():
                self._tracks[key].advance(t)
            self._refresh()
        elif self.world and len(self.world.movers):
            self.world.advance(t - before)

    def locate(self, true_poses: Callable[[], dict[int, Array]]) -> None:
        """Correct the obstacles that were given a velocity, by a simulator's poses by identity."""
        if not self._scene.moves or not self._t >= self._located + _LOCATING_PERIOD:
            return
        self._located = self._t
        poses = true_poses()
        for key, track in self._tracks.items():
            pose = poses.get(track.obstacle.identity) if track.simulated else None
            if pose is not None and track.correct(pose, self._t + self._period):
                self._active.add(key)
                self._due = -math.inf

    def poses(self) -> dict[int, Array]:
        """Return the (4, 4) pose of each obstacle that was given a velocity, by its identity."""
        tracks = self._tracks.values() if self._scene.moves else ()
        return {k.obstacle.identity: k.pose_at(self._t) for k in tracks if k.obstacle.moves}

    def _note_missing(self, before: Scene) -> list[Key]:
        """Forget what is long gone, and return the keys just lost whose tracks are kept."""
        t = self._t + self._period
        built = self._built.scene if self._built else EMPTY
        for key, since in list(self._missing.items()):
            if key not in built.keyed and not 0 <= t - since <= LONGEST_GAP:
                del self._missing[key], self._tracks[key]
        kept = []
        for key in before.keyed.keys() - self._scene.keyed.keys():
            obstacle = before.keyed[key]
            if obstacle.mass or obstacle.moves or not obstacle.name or obstacle is before.held:
                self._tracks.pop(key, None)
                continue
            if key not in self._tracks:
                self._tracks[key] = Track()
                self._tracks[key].see(obstacle, math.nan)
            self._tracks[key].miss(t)
            self._missing[key] = t
            kept.append(key)
        return kept

    def _sight(self, key: Key, obstacle: Obstacle, old: Obstacle | None) -> bool:
        """Give an obstacle to its track, and return whether it moves or has been moved."""
        if not (old and obstacle.is_same_thing(old)):
            self._tracks.pop(key, None)
            if not obstacle.moves:
                return False
        elif obstacle.repeats(old):
            return False
        elif obstacle.mass and obstacle.identity == old.identity:
            # The arm has pushed a loose object, and must not then flee from it.
            self._tracks.pop(key, None)
        self._tracks.setdefault(key, Track()).see(obstacle, self._t + self._period)
        return True

    def _refresh(self) -> None:
        """Make the worlds follow the active tracks, and find when they must next do so."""
        built = self._built
        self._active &= self._tracks.keys()
        if built and (self._active or self._passing):
            self._place(built)
        slack = _BARRIER_SLACK * built.margin if built else math.inf
        dues = {key: self._tracks[key].due(self._t, slack) for key in self._active}
        self._due = min(dues.values(), default=math.inf)
        self._active = {
            key for key, due in dues.items() if due < math.inf or self._tracks[key].velocity.any()
        }

    def _place(self, built: World) -> None:
        """Put the obstacles of the active tracks where they now are, in each of the worlds."""
        if self.world is built:
            self.world, self.standing = built.copy(), built.copy()
        assert self.world and self.standing
        passing = set[int]()
        outdated = False
        for key in self._active:
            track = self._tracks[key]
            if not track.obstacle.is_same_thing(built.scene.keyed.get(key)):
                continue  # Its world has yet to be built.
            index = built.scene.indices[key]
            passes = track.is_passing(self._t)
            pose = _AWAY if key in self._missing and not passes else track.pose_at(self._t)
            self.world.put(index, pose)
            self.velocities[index] = track.velocity
            if passes:
                passing.add(index)
                pose = _AWAY
            self._placed[index] = pose
            # Until a leap is known to be an outlier, the barrier guards both places.
            pose = pose if track.leapt_to is None else track.leapt_to
            if self._guarded.get(index) is not pose:
                self._guarded[index] = pose
                self.standing.put(index, pose)
                self.shifts += 1
            outdated = outdated or self._is_misplanned(built, index, track)
        self.world.set_velocities(self.velocities)
        if passing != self._passing:
            self._passing = frozenset(passing)
            self.shifts += 1
            owners = built.owners[built.space.pairs[:, 1]]
            pairs = np.flatnonzero(np.isin(owners, list(passing)))
            pairs = pairs[owners[pairs].argsort(kind="stable")]
            self.passing = np.column_stack([pairs, owners[pairs]])
        if outdated:
            self._planned = dict(self._placed)
            away = {index for index, pose in self._planned.items() if pose is _AWAY}
            self.planning = built.with_poses(self._planned, left_out=away)

    def _is_misplanned(self, built: World, index: int, track: Track) -> bool:
        """Return whether plans have an obstacle further from its place than they may."""
        planned = self._planned.get(index, built.scene.obstacles[index].pose)
        if planned is self._placed[index]:
            return False
        slack = _PLANNING_SLACK * built.margin
        if not math.isnan(track.noise):
            slack = max(slack, SIGMAS * track.noise)
        elif not track.velocity.any():
            slack = 0.0
        return built.travel(index, planned, self._placed[index]) > slack
