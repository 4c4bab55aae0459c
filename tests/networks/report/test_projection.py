import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subot.networks.report.projection import Globe

WORLD = np.array([[51, 0], [40, -74], [34, -118], [-34, -58], [28, 77], [36, 140], [-14, -172.0]])
POINTS = st.tuples(st.floats(-90, 90), st.floats(-180, 360))


@pytest.mark.parametrize("longitude", [0, 100, 179.9, -180])
def test_a_region_keeps_its_distances_and_bearings_anywhere(longitude):
    points = np.array([[60, longitude - 0.5], [60, longitude + 0.5], [60.5, longitude - 0.5]])
    points[:, 1] = (points[:, 1] + 180) % 360 - 180
    here, east, north = np.degrees(Globe.around(points).place(points))
    assert east - here == pytest.approx([0.5, 0], abs=0.005)  # cos 60° = 1/2
    assert north - here == pytest.approx([0, 0.5], abs=0.005)


@pytest.mark.parametrize("is_regional", [True, False])
@pytest.mark.parametrize("point", [(0, 0), (55, 40), (-30, -60)])
def test_areas_are_true(is_regional, point):
    corners = np.array(point) + np.degrees([[0, 0], [0, 1e-6], [1e-6, 0]])
    placed = Globe(20, 10, is_regional).place(corners)
    area = np.linalg.det(placed[1:] - placed[0]) / 1e-12
    assert area == pytest.approx(np.cos(np.radians(point[0])), rel=1e-4)


def test_a_world_map_is_cut_between_the_nodes_and_so_are_links_across_the_cut():
    world = np.r_[WORLD, [[-30, 25], [-15, -25], [10, 110]]]
    globe = Globe.around(world)
    assert globe.place(world[6:7])[0, 0] > globe.place(world[5:6])[0, 0]  # Samoa, east of Tokyo
    route = globe.route(world[5], world[2])
    assert np.isnan(route[:, 0]).sum() == 1
    assert np.nanmax(np.abs(np.diff(route[:, 0]))) < 0.5
    assert route[[0, -1]] == pytest.approx(globe.place(world[[5, 2]]))


@given(st.lists(POINTS, min_size=1, max_size=5))
def test_any_points_have_a_place_and_a_grid(points):
    points = np.array(points)
    globe = Globe.around(points)
    assert np.isfinite(globe.place(points)).all()
    assert np.isfinite(globe.route(points[0], points[-1])[[0, -1]]).all()
    assert all(np.isfinite(line).all() for _, line in globe.grid(points))
