"""The HTTP front end, through which any client can be one of the users. Only `server` loads aiohttp."""
