"""The public questions about a model. Each joins the stages that answer it."""
