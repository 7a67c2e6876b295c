"""Lost sensors and artifacts within range: a few measures a second, and one rule on them."""
