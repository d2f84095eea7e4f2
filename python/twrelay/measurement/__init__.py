"""The paper's figure of MSE against SNR, measured over the air."""
