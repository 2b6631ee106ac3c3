"""Reading recorded spans back: the embedded store, Jaeger and Tempo behind one protocol."""
