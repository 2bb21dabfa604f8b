"""What users write and what they are told: labels, tables of options, messages and progress."""
