"""The networks' inputs. Training and serving share them."""
