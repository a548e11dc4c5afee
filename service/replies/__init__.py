"""The shapes of replies, for the OpenAPI document. Routes send stored documents as they are."""
