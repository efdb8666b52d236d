"""The field's own file formats: MATPOWER cases and TNTP networks."""
