"""The experiments of Delogne and Jacques (TMLR, 2026), repeated. See docs/paper.md."""
