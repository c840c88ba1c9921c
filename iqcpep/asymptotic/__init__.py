"""All steps: rates, margins and noise gains."""
