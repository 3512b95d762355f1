"""Where events go. Each output implements `courier.Output`."""
