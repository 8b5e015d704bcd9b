"""What is done with a run or a table afterwards: fit, retime, correct, plan and budget."""
