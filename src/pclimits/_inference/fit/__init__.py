"""The best fit, with its errors, yields and impacts."""
