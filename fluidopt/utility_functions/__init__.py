"""Concave utilities of a reward `r`.

| Module | Job |
|---|---|
| `utility` | The formula as a model holds it. It imports nothing heavy. |
| `jets` | Its value and derivatives at a point, exactly or in balls |
| `signs` | Its derivatives as expressions, and their signs on an interval |
| `concavity` | The proof that it is concave, or a counterexample |
| `curve` | What a solver asks of a utility that has been proven concave |
"""
