# Short names for tasks.py, which does the work.
PYTHON ?= python3
VENV ?= .venv
JOBS ?= 4
PORT ?= 9092
TASK := OMSLR_VENV=$(VENV) exec $(PYTHON) tasks.py

.PHONY: demo test test-slow test-checked test-oldest lint bench pictures kafka

demo test-checked test-oldest bench:
	@$(TASK) $@ $(ARGS)

test test-slow:
	@$(TASK) $@ -n $(JOBS) $(ARGS)

lint pictures:
	@$(TASK) $@

kafka:
	@$(TASK) $@ $(PORT)
