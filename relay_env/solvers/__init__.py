"""The paper's algorithms, and the oracle that proves a ceiling. `dispatch.solve` is the way in."""
