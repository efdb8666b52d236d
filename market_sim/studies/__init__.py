"""Studies: questions that take several runs to answer. Internal.

Each has a folder, in which `study.py` computes the answer and `result.py` holds and describes it.
The modules beside the folders are what several studies share.
"""
