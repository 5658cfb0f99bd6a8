"""The corrections' compiled loops. They call no other folder's, so each is cached on its own."""
