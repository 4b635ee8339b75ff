"""Long checks that stay outside the test suite. `docs/stress.md` describes them."""
