"""What the models of the class given the tests share. Their fit is a posterior sample."""
