"""The paper's figures and tables, and the page that holds them."""
