"""The pydantic models of requests. Internal: the contract is their JSON form."""
