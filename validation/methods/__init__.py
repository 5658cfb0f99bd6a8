"""Users' own methods: finding them, telling them apart, sending them to workers, trying them."""
