"""What users describe: models, values, interventions. Everything here is immutable."""
